"""The measured series of a fit: which are used, what each measures, and how it is reported."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pinn_sir.data.cases import OPTIONAL_SERIES, SERIES, Cases
from pinn_sir.dynamics.model import Model
from pinn_sir.errors import InputError
from pinn_sir.observation.chain import Observation
from pinn_sir.observation.likelihoods.base import Likelihood
from pinn_sir.observation.likelihoods.counts import LEAST_OVERDISPERSION, Counts
from pinn_sir.observation.reports import FEWEST_REPORTS, Reports, series_reports
from pinn_sir.observation.series import INFECTIONS, counted_flows, own_series, planned_series, series_weights
from pinn_sir.options import require_choice
from pinn_sir.pinn.readings import choose_readings, reading_likelihood, reading_reports
from pinn_sir.pinn.settings import KEYS, READINGS, SERIES_NAMES, LossSettings, SeriesSettings

# Makes a likelihood from the reported values, as a subclass of Likelihood does.
MakeLikelihood = Callable[[np.ndarray], Likelihood]


@dataclass(frozen=True, eq=False)
class Series:
    """expected reports = period @ delay @ (fraction * source), compared with the reports by a likelihood."""

    name: str
    # The source is the people in these compartments or, if there are none, on some flows.
    level: tuple[str, ...]
    # The source as weights on the model's compartments, and then on its flows.
    weights: np.ndarray
    # The delay and the fraction.
    observation: Observation
    # Whether the fraction may change in time.
    drifts: bool
    reports: Reports
    # Makes the likelihood anew for each training, which changes it.
    likelihood: Callable[[], Likelihood]
    # Whether other causes add a level that does not follow the infections.
    has_background: bool = False


def resolve_series(
    cases: Cases,
    model: Model,
    observed: Mapping[str, Observation],
    loss: LossSettings,
    own_likelihoods: Mapping[str, MakeLikelihood],
) -> Iterator[Series]:
    of_infections = [name for name, x in observed.items() if x.from_infection or name == "confirmed"]
    likelihood: Callable[[], Likelihood]
    for name, observation in observed.items():
        reports = (
            reading_reports(cases, name)
            if name in READINGS
            else series_reports(cases, name, loss.completeness, model)
        )
        if make := own_likelihoods.get(KEYS.get(name, name)):
            likelihood = partial(_checked_likelihood, KEYS.get(name, name), make, reports.periods.counts)
        elif name in READINGS:
            likelihood = reading_likelihood(cases, name, reports)
        else:
            anchors = model.level(name) and _arrivals_are_seen(model, observed, name)
            least = _anchor_overdispersion(reports.periods.counts) if anchors else LEAST_OVERDISPERSION
            # A campaign that starts or stops is no outlier.
            outliers = name not in planned_series(model)
            likelihood = partial(Counts, reports, cases.dates[0].weekday(), least, outliers=outliers)
        weights = series_weights(model, INFECTIONS if observation.from_infection else name)
        drifts = name in of_infections and name != steadiest(observed)
        yield Series(
            name, model.level(name), weights, observation, drifts, reports, likelihood, name == "share"
        )


def steadiest(observed: Mapping[str, Observation]) -> str:
    """The series that is taken as a constant share of the infections, against which the others may drift."""
    steady = (x for x in ("admissions", "deaths", *READINGS) if x in observed and observed[x].from_infection)
    return next(steady, "confirmed")


def _checked_likelihood(key: str, make: MakeLikelihood, values: np.ndarray) -> Likelihood:
    """Try a researcher's likelihood once, so that a fault in it is named before training."""
    prediction = np.log(values + 1e-3 * values.mean())
    try:
        likelihood = make(values.copy())
        if not isinstance(likelihood, Likelihood):
            raise TypeError("it is no subclass of pinn_sir.Likelihood")
        results = likelihood.cost(prediction), likelihood.sample(prediction, np.random.default_rng(0))
        if not all(np.shape(x) == (len(likelihood),) and np.isfinite(x).all() for x in results):
            raise ValueError("cost and sample must give one finite number for each report")
    except Exception as error:
        raise InputError(
            f"The likelihood of {key} failed with {type(error).__name__}: {error}. Give a subclass of "
            "pinn_sir.Likelihood with cost(prediction) and sample(prediction, rng), in NumPy."
        ) from error
    return likelihood


def _arrivals_are_seen(model: Model, observed: Mapping[str, Observation], level: str) -> bool:
    arriving = counted_flows(model, level) > 0
    seen = [name for name in observed if model.counted_flows(name) @ arriving]
    return bool(seen) or (level == "active" and "confirmed" in observed)


def _anchor_overdispersion(active: np.ndarray) -> float:
    """Levels made from the same reports as the flows carry their noise on, day after day.

    Taken as independent they would drag the rates through every weekend, so they only anchor the level of I.
    """
    jitter = np.abs(np.diff(np.log(active + 1), 2)).mean()
    return float(np.clip(8 * jitter, 0.02, 0.2) ** 2)


def unused_series(cases: Cases, model: Model) -> Iterator[str]:
    """A warning for each column of data.series that the model does not report."""
    for name in cases.names:
        if name not in (*SERIES, *OPTIONAL_SERIES, *model.reported_series):
            yield (
                f"data.series gives {name}, but the {model.name} model does not report it, so it is not "
                "fitted and changes nothing. Use a model that reports it (model._target_), or leave it out."
            )


def as_model_series(observed: Mapping[str, Observation]) -> list[str]:
    return list(dict.fromkeys("confirmed" if x.from_infection else name for name, x in observed.items()))


def telling_series(model: Model) -> list[str]:
    """The series that follow the infections, the most direct first."""
    own = [name for name in own_series(model) if name not in planned_series(model)]
    return list(dict.fromkeys(["confirmed", "active", "admissions", *own, "deaths", *READINGS]))


def choose_series(
    cases: Cases, model: Model, loss: LossSettings, notes: list[str], warnings: list[str]
) -> dict[str, Observation]:
    """How each series to be fitted is reported."""
    for name in loss.series:
        require_choice("name in loss.series", name, [*SERIES_NAMES, *READINGS, *own_series(model)])
    for name in set(loss.described) & set(READINGS) - set(cases.readings):
        raise InputError(
            f"loss.series.{name} is set, but {cases.name} has no {name}. Name its column with "
            f"data.columns.{name}, or leave the keys out."
        )
    counted = [
        name for name in telling_series(model) if np.isfinite(cases.series(name)).sum() >= FEWEST_REPORTS
    ]
    # Wastewater may show the virus where no case has been found.
    zeros = cases.readings and not any(np.nanmax(cases.series(name)) for name in counted)
    alone = zeros and set(loss.described) <= set(READINGS)
    if alone and loss.completeness:
        raise InputError(
            f"loss.completeness is for counts, not for the {' or '.join(cases.readings)} of {cases.name}. "
            "Leave it out. Revisions of readings are learned from snapshots (data.columns.as_of)."
        )
    if alone and (found := choose_readings(cases, loss, None, notes, warnings)):
        warnings += ["The counts are all zero, so they are not fitted."] if counted else []
        return found
    observed = _choose_counts(cases, model, loss, notes)
    if loss.name == "levels":
        warnings += [
            f"loss=levels leaves out the {name}. To fit it, set loss=counts." for name in cases.readings
        ]
        return observed
    main = next(name for name in telling_series(model) if name in observed)
    return observed | choose_readings(
        cases, loss, (observed[main], _daily_mean(cases, main)), notes, warnings
    )


def _choose_counts(
    cases: Cases, model: Model, loss: LossSettings, notes: list[str]
) -> dict[str, Observation]:
    """The model's counts, those in loss.series, or all that there is."""
    sizes = {name: int(np.isfinite(cases.series(name)).sum()) for name in (*model.reported_series, *KEYS)}
    own, described = own_series(model), {x: keys for x, keys in loss.described.items() if x not in READINGS}
    if "confirmed" not in (*model.reported_series, *described):
        del sizes["confirmed"]
    leading = [name for name in telling_series(model) if sizes.get(name)]
    if not leading:
        raise InputError(
            f"{cases.name}: a fit needs confirmed cases, admissions, deaths, a share, a concentration or "
            "(without generation) active cases, and none was found. "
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
    delayed = keys.delay_mean is not None or keys.delay_pmf
    if (delayed and shared.delay_mean) or (keys.fraction and shared.fraction < 1):
        key = KEYS.get(series, series)
        raise InputError(
            f"loss.series.{key} repeats loss.delay_mean or loss.reported_fraction. Keep one of them."
        )
    delay = Observation.of(keys.delay_mean or 0.0, keys.delay_sd, keys.delay_pmf) if delayed else shared
    return replace(delay, fraction=keys.fraction or shared.fraction)


def _daily_mean(cases: Cases, name: str) -> float:
    start, end, counts = cases.increments(name)
    return (counts.clip(0).sum() + 0.5) / (end - start).sum() if name != "active" else 1.0


def _match_fractions(
    cases: Cases, observed: dict[str, Observation], reference: str, unknown: list[str]
) -> None:
    """A fraction that is not given follows from the series' size beside one whose fraction is."""
    for name in set(unknown) - {reference, "active"}:
        fraction = observed[reference].fraction * _daily_mean(cases, name) / _daily_mean(cases, reference)
        observed[name] = replace(observed[name], fraction=fraction)
