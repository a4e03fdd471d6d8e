"""Decide which of the data a fit will use, under which loss and which model of their reporting."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pinn_sir.data.cases import Cases
from pinn_sir.dynamics.catalogue import SIR, SIRS
from pinn_sir.dynamics.generation import Generation, from_probabilities
from pinn_sir.dynamics.groups import Stratified
from pinn_sir.dynamics.model import Model
from pinn_sir.dynamics.renewal import Renewal, with_generation
from pinn_sir.dynamics.roles import reinfects
from pinn_sir.errors import InputError
from pinn_sir.observation.chain import Observation
from pinn_sir.observation.identifiability import (
    checked_series,
    rates_to_fix,
    require_identifiable,
    require_sizes,
)
from pinn_sir.observation.periods import daily_counts
from pinn_sir.observation.reports import FEWEST_REPORTS, Reports, series_reports
from pinn_sir.observation.series import own_series, planned_series, require_kinds
from pinn_sir.observation.smoothing import early_growth, fill, smooth_positive
from pinn_sir.options import require_choice
from pinn_sir.pinn.recoveries import RECOVERY_SERIES, recoveries_agree, recovery_is_fixed
from pinn_sir.pinn.settings import SERIES_NAMES, LossSettings, SeriesSettings

# Stands in for an unknown population, beside which the networks work in logs.
COUNTLESS = 1e12
KEYS = {series: name for name, series in SERIES_NAMES.items()}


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

    @property
    def days(self) -> int:
        return len(self.cases.dates) - 1

    @property
    def main(self) -> str:
        """The series that says most about new infections."""
        return next(name for name in _telling_series(self.model) if name in self.observed)

    @property
    def model_series(self) -> list[str]:
        """What the observed series tell of the model: any share of the infections tells as much as cases."""
        return _as_model_series(self.observed)

    @property
    def drifting(self) -> list[str]:
        """The series whose fraction may change. The steadiest series of infections sets the scale."""
        names = [name for name, x in self.observed.items() if x.from_infection or name == "confirmed"]
        steadiest = next((name for name in ("admissions", "deaths") if name in names), "confirmed")
        return [name for name in names if name != steadiest]

    @cached_property
    def reports(self) -> dict[str, Reports]:
        shares, model = self.loss.completeness, self.model
        return {x: series_reports(self.cases, x, shares, model) for x in self.observed}

    @cached_property
    def growth(self) -> float:
        """About how fast the infections grew before the first day."""
        counts = self.reports[self.main].by_day(self.days)
        counts = counts if np.isfinite(counts).any() else np.nan_to_num(counts)
        return early_growth(smooth_positive(counts, 2.5, 0.02))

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
    rates: Mapping[str, float | None] | None,
    loss: LossSettings,
    generation: Generation | None = None,
) -> FitInputs:
    if isinstance(model, Stratified):
        raise InputError(
            "A stratified model needs the counts of each group. Name their column: data.columns.group."
        )
    notes: list[str] = []
    warnings: list[str] = []
    model, fixed = _choose_model(cases, model, dict(rates or {}), generation, notes, warnings)
    require_sizes(model)
    require_kinds(model, cases)
    renewal = isinstance(model, Renewal)
    if renewal and cases.population is None:
        population, fixed = COUNTLESS, fixed | {"S": 1.0}
    else:
        population = cases.require_population(reinfection=reinfects(model))
    warnings += checked_series(model, cases)
    observed = _observations(cases, model, loss, notes)
    has_cases = "confirmed" in _as_model_series(observed)
    given_period = has_cases and not renewal and recovery_is_fixed(model, fixed)
    reason = "a generation interval is given" if renewal else "there are no usable recoveries"
    if given_period and (recoveries := {*RECOVERY_SERIES, "active"} & set(observed)):
        reason = "the recovery rate is fixed"
        # A given infectious period and the time until discharge rarely agree, and then one must give way.
        if not recoveries_agree(cases, model, fixed):
            observed = {name: x for name, x in observed.items() if name not in recoveries}
            notes.append(
                "The reported recoveries do not follow the fixed rate, so I is inferred from the cases."
            )
    require_identifiable(model, fixed, _as_model_series(observed), cases.name)
    has_levels = {"confirmed", "active"} <= set(observed)
    modelled = loss.models_reporting or bool(cases.triangles) or bool({*own_series(model)} & {*observed})
    if loss.name == "auto":
        loss = replace(loss, name="levels" if has_levels and not given_period and not modelled else "counts")
        if loss.name == "counts":
            notes.append(f"Chose loss=counts, because {'reporting is modelled' if modelled else reason}.")
    elif loss.name == "levels" and (renewal or modelled or not {"confirmed", "active"} & set(observed)):
        raise InputError(
            "A generation interval, late reports, a model's own series, and admissions or deaths alone need "
            "the count likelihood. Set loss=counts."
        )
    kept = _span_with_data(cases, list(observed), needs_active=has_levels and loss.name == "levels")
    if len(kept.dates) < len(cases.dates):
        warnings.append(_left_out(cases, kept, model, fixed, has_levels))
    if model.timed:
        model = model.shifted((kept.dates[0] - cases.dates[0]).days)
        notes.append(f"The formulas count the time k.t in days since {cases.dates[0]:%Y-%m-%d}.")
    inputs = FitInputs(model, fixed, kept, population, observed, loss, notes, warnings)
    _require_epidemic(inputs)
    return inputs


def _choose_model(
    cases: Cases,
    model: Model,
    rates: dict[str, float | None],
    generation: Generation | None,
    notes: list[str],
    warnings: list[str],
) -> tuple[Model, dict[str, float]]:
    """The model under the generation interval, if there is one, and its fixed rates."""
    imported = np.nansum(cases.increments("imported").counts) > 0
    gamma = model.fixed_rates(rates).get("gamma")
    if generation is not None and gamma and abs(gamma * generation.mean - 1) > 0.01:
        warnings.append("model.rates.gamma is not used: the generation interval takes its place.")
    if generation is None and imported and gamma and model.formulas() in (SIR.formulas(), SIRS.formulas()):
        generation = from_probabilities(np.append(0, gamma * (1 - gamma) ** np.arange(365)))
        notes.append(
            "Imported cases need the renewal equation, so γ stands for a geometric generation interval."
        )
    if generation is not None:
        model = with_generation(model, generation)
    if isinstance(model, Renewal):
        rates.pop("gamma", None)
    elif imported:
        warnings.append(
            "The imported cases are left out, so their infections count as local spread and R_t is too high. "
            "To use them, set generation.mean and generation.sd."
        )
    return model, model.fixed_rates(rates)


def _as_model_series(observed: Mapping[str, Observation]) -> list[str]:
    return list(dict.fromkeys("confirmed" if x.from_infection else name for name, x in observed.items()))


def _telling_series(model: Model) -> list[str]:
    """The series that follow the infections, the most direct first."""
    own = [name for name in own_series(model) if name not in planned_series(model)]
    return list(dict.fromkeys(["confirmed", "active", "admissions", *own, "deaths"]))


def _observations(cases: Cases, model: Model, loss: LossSettings, notes: list[str]) -> dict[str, Observation]:
    """The model's own series, and those that loss.series describes or that are all there is."""
    sizes = {name: int(np.isfinite(cases.series(name)).sum()) for name in (*model.reported_series, *KEYS)}
    own, described = own_series(model), loss.described
    for name in loss.series:
        require_choice("name in loss.series", name, [*SERIES_NAMES, *own])
    if "confirmed" not in (*model.reported_series, *described):
        del sizes["confirmed"]
    leading = [name for name in _telling_series(model) if sizes.get(name)]
    if not leading:
        raise InputError(
            f"{cases.name}: a fit needs confirmed cases, admissions, deaths or (without generation) "
            "active cases, and none was found. "
            "Name the column, for example data.columns.confirmed=HEADER."
        )
    usable = [name for name, size in sizes.items() if size >= FEWEST_REPORTS]
    main = next((name for name in leading if name in usable), None)
    if main is None:
        raise InputError(
            f"{cases.name}: the series is too short, with {sizes[leading[0]]} reported days. "
            f"A fit needs at least {FEWEST_REPORTS}. Give more days, or widen data.start and data.end."
        )
    shared = Observation(loss.delay_mean, loss.delay_sd, loss.reported_fraction)
    observed = {name: shared for name in model.reported_series if name in usable}
    if main in ("admissions", "deaths") and main not in own:
        observed, described = {x: shared for x in own if x in usable}, {main: SeriesSettings()} | described
    # How the cases are delayed and missed says nothing of beds or doses.
    observed |= {name: Observation() for name in own if name in observed and name != main}
    for name, keys in described.items():
        if name not in usable:
            key = KEYS.get(name, name)
            raise InputError(
                f"loss.series.{key} is set, but {cases.name} has too few reports of {key}. Name their column "
                f"with {f'data.columns.new_{key}' if name in KEYS else 'data.series'}, or leave the keys out."
            )
        found = _described(name, keys, shared if name == main else Observation())
        observed[name] = replace(found, from_infection=name not in own)
    described = {name: keys for name, keys in described.items() if name not in own}
    if described and main in own:
        raise InputError(
            f"loss.series.{KEYS[next(iter(described))]} counts a share of the infections, which needs cases "
            f"beside it. Report it as a flow of the {model.name} model, or leave the keys out."
        )
    given = [name for name, keys in described.items() if keys.fraction]
    reference = main if shared.fraction < 1 or main in given or not given else given[0]
    _match_fractions(cases, observed, reference, [name for name in {main, *described} if name not in given])
    if main in ("admissions", "deaths") and observed[main] == Observation(from_infection=True):
        notes.append(
            f"The curves count {main}, and are dated like them. To count and date infections, set "
            f"loss.series.{main}.fraction and loss.series.{main}.delay_mean."
        )
    if "admissions" in usable and "admissions" not in observed:
        notes.append("The admissions are not fitted. To use them, set loss.series.admissions.delay_mean.")
    return observed


def _described(series: str, keys: SeriesSettings, shared: Observation) -> Observation:
    if (keys.delay_mean is not None and shared.delay_mean) or (keys.fraction and shared.fraction < 1):
        key = KEYS.get(series, series)
        raise InputError(
            f"loss.series.{key} repeats loss.delay_mean or loss.reported_fraction. Keep one of them."
        )
    delay = shared if keys.delay_mean is None else keys
    return Observation(delay.delay_mean or 0.0, delay.delay_sd, keys.fraction or shared.fraction, True)


def _match_fractions(
    cases: Cases, observed: dict[str, Observation], reference: str, unknown: list[str]
) -> None:
    """A fraction that is not given follows from the series' size beside one whose fraction is."""

    def size(name: str) -> float:
        start, end, counts = cases.increments(name)
        return (counts.clip(0).sum() + 0.5) / (end - start).sum() if name != "active" else 1.0

    for name in set(unknown) - {reference, "active"}:
        fraction = observed[reference].fraction * size(name) / size(reference)
        observed[name] = replace(observed[name], fraction=fraction)


def _span_with_data(cases: Cases, observed: list[str], needs_active: bool) -> Cases:
    """Levels say nothing of the rates on days beyond the active counts, so those days are left out."""
    leading = [name for name in observed if name in ("confirmed", "active", "admissions")] or observed
    reported = [np.isfinite(cases.series(name)) for name in (["active"] if needs_active else leading)]
    known = cases.dates[np.any(reported, axis=0)]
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
