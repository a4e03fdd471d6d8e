"""Start a simulation on any day of a network fit, with the fit's posterior draws."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from pinn_sir.classical.initial_state import Start
from pinn_sir.data.cases import to_day
from pinn_sir.dynamics.equations.choice import dynamics_of
from pinn_sir.dynamics.groups import ALL, coupled, suffixes
from pinn_sir.dynamics.model import TIME, Model
from pinn_sir.dynamics.roles import infection_flows
from pinn_sir.dynamics.simulators.history import Covariate, History, Law
from pinn_sir.dynamics.simulators.scenarios import Stage
from pinn_sir.errors import InputError
from pinn_sir.pinn.groups.coupling import exposures, own_risk
from pinn_sir.pinn.inputs import FitInputs
from pinn_sir.pinn.laws.results import Draws, base_draws, outside
from pinn_sir.pinn.results.fitted import Fit
from pinn_sir.pinn.results.posterior import mix
from pinn_sir.pinn.results.tables import daily_values

# Posterior draws by default. A 90% interval's ends are then right to about a tenth of a deviation.
_DRAWS = 500
# Imports go on at their mean pace over this many last days, as in a forecast.
_IMPORT_DAYS = 14


def start_of(fit: Any, date: Any, draws: int | None, seed: int) -> Start:
    """From a fit of one population or of groups."""
    if fit.kind == "Region":
        raise InputError(
            "simulate takes no regions together, and simulate.start_from holds several regions. Choose one, "
            f'with data.region="{next(iter(fit))}" or as start_from=fits["{next(iter(fit))}"].'
        )
    members: list[Fit] = list(fit.members.values())
    if not all(each.counts_people for each in members):
        raise InputError(
            "simulate needs numbers of people, and simulate.start_from is a fit of shares or concentrations "
            "alone, which give only a trend. Fit them beside counts, or use pinn-sir forecast."
        )
    base, dates = members[0].model, members[0].dates
    date = dates[-1] if date is None else to_day(date, "simulate.start")
    if date not in dates:
        raise InputError(
            f"simulate.start is {date:%Y-%m-%d}. Choose one of the fitted days of simulate.start_from, "
            f"{dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}."
        )
    day, deviations = dates.get_loc(date), [_deviations(each, draws, seed) for each in members]
    sizes = np.array([[each.networks.population] for each in members])
    drawn = [daily_values(each.networks, x) for each, x in zip(members, deviations, strict=True)]
    # From each group's (draw, day) to (day, group, draw).
    values = {name: np.stack([each[name].T for each in drawn], axis=1) for name in drawn[0]}
    values[TIME] = np.arange(len(dates))[:, None, None]
    people = np.array([values[name] for name in base.compartments]) / sizes
    flows = base.flow_values(list(people), base.scaled(values, sizes))
    infections = np.sum(list(compress(flows, infection_flows(base))), axis=0)
    inputs = [FitInputs(base, x.fixed, x.cases, x.networks.population, x.observed, x.loss) for x in members]
    imports, dynamics = np.array([each.imports for each in inputs]).T[..., None], dynamics_of(base)
    past, sources = people[:, : day + 1], (infections + imports)[: day + 1]
    state = [dynamics.state_after(past[:, :, i], sources[:, i], x.growth) for i, x in enumerate(inputs)]
    laws = {name: law for name, law in members[0].networks.laws.items() if law.reads}
    paths = {name: values[name] for name in base.rate_names}
    for name in laws:
        bases = [base_draws(each.networks, name, x).T for each, x in zip(members, deviations, strict=True)]
        paths[name] = np.stack(bases, axis=1)
    if fit.kind:
        model, rates, exposure = _in_groups(fit, day, values, own_risk(base, values, sizes))
        paths[base.rate_names[0]] = paths[base.rate_names[0]] / exposure
    else:
        model, rates = base.shifted(day), {name: float(values[name][day, 0, 0]) for name in base.rate_names}
    table = pd.concat([each.networks.covariates for each in members], axis=1).iloc[day:]
    ahead, known = members[0].networks.covariates_at.ahead, members[0].networks.covariates.attrs
    coming = imports[-_IMPORT_DAYS:].mean(axis=0, keepdims=True)
    history = History(
        model,
        sizes,
        np.stack(state, axis=1),
        {name: path[day:] for name, path in paths.items()},
        np.concatenate([imports[day:], coming]),
        np.ones((0, *infections.shape[1:])),
        np.arange(infections.shape[-1]),
        members[0].cases.population is not None,
        {name: Law(law.reads, partial(_factor, members, deviations, name)) for name, law in laws.items()},
        {name: Covariate(table[[name]].dropna().to_numpy()[..., None], x) for name, x in ahead.items()},
        partial(_outside, members),
    )
    history = history.following(_daily(base, infections[day:]), Stage(0, 0, rates))
    first = (people[:, day, :, 0] * sizes.T).T
    if not base.stoichiometry.sum(axis=1).any():
        # The networks conserve people only to within their residuals.
        first[:, 0] += sizes[:, 0] * base.susceptible_state.sum() - first.sum(axis=1)
    warnings = [text for each in members for text in _doubts(each, draws)]
    if (imported := float((coming * sizes).sum())) > 0:
        warnings.append(
            f"After the fitted days, imports go on at {imported:.2g} a day, as in the last two weeks."
        )
    lags = {name: known["lags"].get(name, 0) for name in ahead}
    warned = tuple(dict.fromkeys(warnings))
    return Start(model, sizes.sum(), date, first.ravel(), rates, warned, history, lags=lags)


def _deviations(fit: Fit, draws: int | None, seed: int) -> dict[str, np.ndarray]:
    """The fit itself, and then its draws."""
    if not fit.deviations:
        if draws:
            raise InputError("simulate.draws needs a fit with bands, and this one has none. Leave it out.")
        return {fit.model.rate_names[0]: np.zeros((1, len(fit.dates)))}
    mixed = mix(fit.deviations, _DRAWS if draws is None else draws, seed)
    return {name: np.concatenate([np.zeros((1, *x.shape[1:])), x]) for name, x in mixed.items()}


def _factor(
    members: list[Fit],
    draws: Sequence[Draws],
    rate: str,
    inputs: Mapping[str, np.ndarray],
    chosen: np.ndarray,
) -> np.ndarray:
    factors = []
    for place, (fit, drawn) in enumerate(zip(members, draws, strict=True)):
        law = fit.networks.laws[rate]
        weights = {key: values[chosen] for key, values in drawn.items() if key == law.key}
        factors.append(law.factor({name: inputs[name][place] for name in law.reads}, weights))
    return np.array(factors)


def _outside(members: list[Fit], inputs: Mapping[str, np.ndarray]) -> list[str]:
    """`inputs` are (day, group)."""
    each = (outside(fit.networks, {x: v[:, i] for x, v in inputs.items()}) for i, fit in enumerate(members))
    return list(dict.fromkeys(text for texts in each for text in texts))


def _daily(model: Model, flow: np.ndarray) -> np.ndarray:
    """This mix of the arithmetic and the geometric mean is right for exponential growth within a day."""
    daily = dynamics_of(model).daily
    return (daily(flow) + 2 * np.exp(daily(np.log(flow + 1e-300)))) / 3


def _in_groups(
    fit: Any, day: int, values: Mapping[str, np.ndarray], risks: np.ndarray
) -> tuple[Model, dict[str, float], np.ndarray]:
    """The coupled model, its rates on the day, and each group's own transmission rate over that model's.

    Each group's departure from the overall transmission rate goes into its row of the matrix.
    """
    base, sizes, curves = fit.model.base, fit.model.sizes, fit.curves()
    transmission, *others = base.rate_names
    exposure = np.stack(exposures(fit.contacts, risks.swapaxes(0, 1)), axis=1)
    rates = {transmission: float(curves[curves["group"] == ALL][transmission].iloc[day])}
    departures = (values[transmission] / exposure)[day, :, :1] / rates[transmission]
    own = tuple(name for name in others if np.ptp(values[name][day, :, 0]) > 0)
    for place, suffix in enumerate(suffixes(sizes)):
        rates |= {name + suffix * (name in own): float(values[name][day, place, 0]) for name in others}
    model = replace(coupled(base.shifted(day), sizes, fit.contacts * departures, own), warnings=())
    return model, model.fixed_rates(rates), exposure * departures


def _doubts(fit: Fit, draws: int | None) -> Iterator[str]:
    if not fit.verdict.passed:
        yield "The fit that this run starts from failed its verification."
    if not {"confirmed", "active"} & {*fit.observed} and all(x.fraction == 1 for x in fit.observed.values()):
        yield (
            f"That fit took every infection to be among the {' and '.join(fit.observed)}, so far too few "
            "people are infected here. Fit again with their share, in loss.series.NAME.fraction."
        )
    if fit.curves()["rests_on_prior"].iloc[-1]:
        yield "The data say little about that fit's last day, so the rates from then on rest on its prior."
    if draws is None and not fit.deviations:
        yield "That fit has no bands, so its rates are taken as exact."
