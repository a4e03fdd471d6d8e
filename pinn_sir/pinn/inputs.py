"""Decide which of the data a fit will use, under which loss and which model of their reporting."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pinn_sir.data.cases import Cases
from pinn_sir.dynamics.catalogue import SIR, SIRS
from pinn_sir.dynamics.equations.choice import dynamics_of
from pinn_sir.dynamics.equations.renewal import with_generation
from pinn_sir.dynamics.generation import Generation, from_probabilities
from pinn_sir.dynamics.model import TIME, Model
from pinn_sir.dynamics.roles import reinfects, separate_susceptibles
from pinn_sir.errors import InputError
from pinn_sir.observation.chain import Observation
from pinn_sir.observation.identifiability import (
    checked_series,
    rates_to_fix,
    require_identifiable,
    require_sizes,
)
from pinn_sir.observation.periods import daily_counts
from pinn_sir.observation.reports import Reports
from pinn_sir.observation.series import own_series, require_kinds
from pinn_sir.observation.smoothing import early_growth, fill, smooth_positive
from pinn_sir.options import require_choice, require_mapping
from pinn_sir.pinn.laws.covariates import covariate_names, covariate_table, naming_rates, require_known_curves
from pinn_sir.pinn.laws.identifiable import held_rates, only_by_smoothness
from pinn_sir.pinn.laws.settings import LINEAR, NO_LAWS, Dependence, LawSettings
from pinn_sir.pinn.laws.start import assumed_start, require_start, require_susceptibles
from pinn_sir.pinn.recoveries import RECOVERY_SERIES, recoveries_agree, recovery_is_fixed
from pinn_sir.pinn.series import (
    MakeLikelihood,
    Series,
    as_model_series,
    choose_series,
    resolve_series,
    telling_series,
    unused_series,
)
from pinn_sir.pinn.settings import KEYS, PRESETS, READINGS, LossSettings, counts_people

# People. It stands in for an unknown population, and is so large that no epidemic depletes it.
COUNTLESS = 1e12
# The floor of a smoothed count, in people a day.
_LEAST_COUNT = 0.02
# The floor of a smoothed share or concentration, relative to its mean.
_LEAST_READING = 1e-3
# The growth before the first day comes from the series that begins first, counted in spans of these days.
_GROWTH_DAYS = 14


@dataclass(frozen=True)
class FitInputs:
    model: Model
    # Rates, and S as a fraction where nobody runs out of susceptibles.
    fixed: Mapping[str, float]
    cases: Cases
    population: float
    # How each series that the loss compares with the model is reported.
    observed: Mapping[str, Observation]
    # Its name is never "auto".
    loss: LossSettings
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # A researcher's own, by the names in loss.series.
    likelihoods: Mapping[str, MakeLikelihood] = field(default_factory=dict)
    # For each rate that depends on more than time, or on nothing, and the daily covariates that they read.
    laws: Mapping[str, Dependence] = field(default_factory=dict)
    covariates: pd.DataFrame = field(default_factory=pd.DataFrame)
    # People on the first day, or None where their number is to be learned.
    initial: Mapping[str, float | None] = field(default_factory=dict)
    # Among regions, by rate: the inputs that all have seen, and the mean and errors of the shared weights.
    law_inputs: Mapping[str, np.ndarray] = field(default_factory=dict)
    shared_effects: Mapping[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)
    # Under loss.holdout, the same inputs with all their reports.
    whole: "FitInputs | None" = None

    @property
    def varying(self) -> list[str]:
        """The rates that have a network of time."""
        free = [name for name in self.model.rate_names if name not in self.fixed]
        return [name for name in free if name not in self.laws or self.laws[name].has_remainder]

    @cached_property
    def days(self) -> int:
        return len(self.cases.dates) - 1

    @property
    def main(self) -> str:
        """The series that says most about new infections."""
        return next(name for name in telling_series(self.model) if name in self.observed)

    @property
    def model_series(self) -> list[str]:
        """What the observed series tell of the model: any share of the infections tells as much as cases."""
        return as_model_series(self.observed)

    @cached_property
    def series(self) -> dict[str, Series]:
        found = resolve_series(self.cases, self.model, self.observed, self.loss, self.likelihoods)
        return {series.name: series for series in found}

    @property
    def drifting(self) -> list[str]:
        return [name for name, series in self.series.items() if series.drifts]

    @property
    def reports(self) -> dict[str, Reports]:
        return {name: series.reports for name, series in self.series.items()}

    @property
    def report_days(self) -> float:
        """The usual days between the reports of the most frequent series."""
        gaps = [np.diff(reports.periods.end) for reports in self.reports.values()]
        return float(min(np.median(days) for days in gaps if len(days)))

    @cached_property
    def growth(self) -> float:
        """About how fast the infections grew before the first day."""
        first = min(
            (name for name in self.observed if name == self.main or name in READINGS),
            key=lambda name: self.reports[name].periods.start[:1].sum() // _GROWTH_DAYS,
        )
        return early_growth(self.smoothed(first, PRESETS["counts"].guess_days))

    def smoothed(self, name: str, width: float) -> np.ndarray:
        """A series' reports by day, over a kernel of `width` days, and kept above zero for the log."""
        counts = self.reports[name].by_day(self.days)
        counts = counts if np.isfinite(counts).any() else np.nan_to_num(counts)
        return smooth_positive(
            counts, width, _LEAST_READING * np.nanmean(counts) if name in READINGS else _LEAST_COUNT
        )

    @cached_property
    def imports(self) -> np.ndarray:
        """Infections from elsewhere on each day, as population fractions. They are reported like cases."""
        days, cases = np.arange(self.days + 1), self.observed.get("confirmed", Observation())
        daily = daily_counts(self.cases.increments("imported"), self.days)
        if not np.isfinite(daily).any():
            return 0.0 * days
        return (
            np.interp(days + cases.delay_mean, days[1:], fill(daily).clip(0))
            / cases.fraction
            / self.population
        )


def select_inputs(
    cases: Cases,
    model: Model,
    rates: Mapping[str, Any] | None,
    loss: LossSettings,
    generation: Generation | None = None,
    likelihoods: Mapping[str, MakeLikelihood] | None = None,
    settings: LawSettings = NO_LAWS,
) -> FitInputs:
    model.refuse_groups(
        "A stratified model needs the counts of each group. Name their column: data.columns.group."
    )
    notes: list[str] = []
    warnings: list[str] = []
    named = settings.dependences(model, require_mapping("+model.rates", rates))
    rates = {**(rates or {}), **dict.fromkeys(named)}
    model, fixed = _choose_model(cases, model, rates, generation, notes, warnings)
    laws = {name: law for name, law in named.items() if law.inputs != (TIME,)}
    if settings.form == LINEAR and not any(law.reads and law.form == LINEAR for law in laws.values()):
        warnings.append("model.form is not used: no rate in model.inputs reads a compartment or a covariate.")
    initial = settings.first_day(model, cases.name)
    require_sizes(model, initial, " For one such as mosquitoes, give its size: +model.initial.NAME=NUMBER.")
    require_start(model, initial, cases)
    require_kinds(model, cases)
    observed = choose_series(cases, model, loss, notes, warnings)
    if not counts_people(observed):
        cases = _without_people(cases, observed, model, initial)
    if cases.population is None and not dynamics_of(model).needs_population:
        population, fixed = COUNTLESS, fixed | {"S": 1.0}
    else:
        population = cases.require_population(reinfection=reinfects(model))
    names = covariate_names(model, named, fixed)
    warnings += [*checked_series(model, cases, initial), *unused_series(cases, model)]
    given_period = "confirmed" in as_model_series(observed) and recovery_is_fixed(model, fixed)
    recoveries = {*RECOVERY_SERIES, "active"} & set(observed) if given_period else set()
    # A given infectious period and the time until discharge rarely agree, and then one must give way.
    if recoveries and not recoveries_agree(cases, model, fixed):
        observed = {name: x for name, x in observed.items() if name not in recoveries}
        notes.append("The reported recoveries do not follow the fixed rate, so I is inferred from the cases.")
    held = held_rates(model, fixed, laws)
    require_identifiable(model, held, as_model_series(observed), cases.name)
    warnings += only_by_smoothness(model, held, laws, initial, as_model_series(observed))
    for name in likelihoods or {}:
        require_choice("fitted series in likelihoods", name, [KEYS.get(x, x) for x in observed])
    has_levels = {"confirmed", "active"} <= set(observed)
    unusual = {*own_series(model), *READINGS} & {*observed}
    modelled = (
        loss.models_reporting or cases.triangles or likelihoods or unusual or cases.coverage is not None
    )
    # What loss=levels cannot do, and then what only makes loss=counts the better choice.
    needs = {"reporting is modelled": modelled, "a generation interval is given": model.generation}
    reasons = needs | {
        "the recovery rate is fixed": recoveries,
        "there are no usable recoveries": not has_levels,
        "model.inputs, a known curve or model.initial is given": laws or initial,
    }
    reason = next((text for text, holds in reasons.items() if holds), None)
    if loss.name == "auto":
        loss = replace(loss, name="counts" if reason else "levels")
        notes += [f"Chose loss=counts, because {reason}."] if reason else []
    elif loss.preset.follows_levels and (reason in needs or not {"confirmed", "active"} & set(observed)):
        raise InputError(
            "loss=levels cannot take a generation interval, late reports, a model's own series, a likelihood "
            "of your own, a share, a concentration, or admissions or deaths alone. They need the count "
            "likelihood. Set loss=counts."
        )
    kept = _span_with_data(cases, list(observed), needs_active=has_levels and loss.preset.follows_levels)
    # A start within a week leaves a few days without a report of their own, and nothing is lost with them.
    if len(cases.dates) - len(kept.dates) >= max(cases.report_days.values(), default=1):
        warnings.append(_left_out(cases, kept, model, fixed, has_levels))
    if second := separate_susceptibles(model):
        model = replace(
            model, outsiders={name: (initial[name] or population) / population for name in second}
        )
    if model.timed:
        model = model.shifted((kept.dates[0] - cases.dates[0]).days)
        notes.append(f"The formulas count the time k.t in days since {cases.dates[0]:%Y-%m-%d}.")
    with naming_rates(laws):
        covariates = covariate_table(settings.covariates, names, kept, settings.several, notes)
    require_known_curves(model, laws, covariates)
    inputs = FitInputs(
        model,
        fixed,
        kept,
        population,
        observed,
        loss,
        notes,
        warnings,
        likelihoods or {},
        laws,
        covariates,
        initial,
    )
    _require_epidemic(inputs)
    daily = inputs.reports[inputs.main].by_day(inputs.days) / observed[inputs.main].fraction
    require_susceptibles(model, initial, daily)
    warnings += assumed_start(model, initial, kept, daily)
    return inputs


def _without_people(
    cases: Cases, observed: Mapping[str, Observation], model: Model, initial: Mapping[str, object]
) -> Cases:
    """Readings alone cannot tell how many are infected, so nobody runs out of susceptibles."""
    if dynamics_of(model).needs_population or initial:
        raise InputError(
            f"{cases.name}: a {' and a '.join(observed)} alone cannot tell how many people are in a model's "
            "compartments. Set generation.mean and generation.sd, without model.initial, or add a count."
        )
    return replace(cases, population=None)


def _choose_model(
    cases: Cases,
    model: Model,
    rates: dict[str, float | None],
    generation: Generation | None,
    notes: list[str],
    warnings: list[str],
) -> tuple[Model, dict[str, float]]:
    """The model, under the generation interval if there is one, and its fixed rates."""
    imported = np.nansum(cases.increments("imported").counts) > 0
    generation, gamma = generation or model.generation, model.fixed_rates(rates).get("gamma")
    if imported and gamma and model.formulas() in (SIR.formulas(), SIRS.formulas()) and not generation:
        generation = from_probabilities(np.append(0, gamma * (1 - gamma) ** np.arange(365)))
        notes.append(
            "Imported cases need the renewal equation, so γ stands for a geometric generation interval."
        )
    if generation is not None:
        if gamma and abs(gamma * generation.mean - 1) > 0.01:
            warnings.append("model.rates.gamma is not used: the generation interval takes its place.")
        model = with_generation(model, generation)
        rates.pop("gamma", None)
    elif imported:
        warnings.append(
            "The imported cases are left out, so their infections count as local spread and R_t is too high. "
            "To use them, set generation.mean and generation.sd."
        )
    return model, model.fixed_rates(rates)


def _span_with_data(cases: Cases, observed: list[str], needs_active: bool) -> Cases:
    """Levels say nothing of the rates on days beyond the active counts, so those days are left out."""
    leading = [name for name in observed if name in ("confirmed", "active", "admissions")] or observed
    reported = [np.isfinite(cases.series(name)) for name in (["active"] if needs_active else leading)]
    known = cases.dates[np.any(reported, axis=0)]
    for name in set(observed) & set(READINGS):
        dates, days = cases.readings[name]["date"], pd.to_timedelta(cases.readings[name]["days"], "D")
        known = known.union([(dates - days).min(), dates.max()])
    return replace(cases, table=cases.table.loc[known[0] : known[-1]])


def _left_out(cases: Cases, kept: Cases, model: Model, fixed: Mapping[str, float], has_levels: bool) -> str:
    span = f"Only {kept.dates[0]:%Y-%m-%d} to {kept.dates[-1]:%Y-%m-%d} was fitted"
    left_out = len(cases.dates) - len(kept.dates)
    cures = rates_to_fix(model, fixed, ["confirmed"])
    if not (has_levels and cures):
        return f"{span}: the other {left_out} days have no usable counts."
    keys = " and ".join(f"model.rates.{name}" for name in cures[-1])
    return (
        f"{span}: the other {left_out} days have no usable recoveries. "
        f"To fit them from cases alone, set {keys}."
    )


def _require_epidemic(inputs: FitInputs) -> None:
    cases, name = inputs.cases, "active" if "active" in inputs.observed else inputs.main
    if name in READINGS:
        return
    values = cases.series(name)
    level = bool(inputs.model.level(name))
    if not np.nanmax(values) > (0 if level else np.nanmin(values)):
        counted = "active cases" if name == "active" else name if level else f"new {KEYS.get(name, name)}"
        raise InputError(
            f"{cases.name}: there are no {counted} from "
            f"{cases.dates[0]:%Y-%m-%d} to {cases.dates[-1]:%Y-%m-%d}, so there is no epidemic to fit. "
            "Choose other days with data.start and data.end."
        )
    for series, observation in inputs.observed.items():
        if series in READINGS:
            continue
        largest, fraction = np.nanmax(cases.series(series)), observation.fraction
        if largest / fraction > inputs.population and not reinfects(inputs.model):
            key = (
                f"loss.series.{KEYS.get(series, series)}.fraction"
                if observation.from_infection or series in own_series(inputs.model)
                else "loss.reported_fraction"
            )
            raise InputError(
                f"{cases.name}: {largest:,.0f} reports at {key}={fraction:g} are more than the "
                f"population of {inputs.population:,.0f}. Raise {key} or data.population, "
                "or use model=sirs if people are infected again."
            )
