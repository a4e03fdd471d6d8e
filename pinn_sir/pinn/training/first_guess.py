"""A first guess of every curve, made from smoothed data. Training starts there."""

from dataclasses import replace

import numpy as np

from pinn_sir.dynamics.model import PEOPLE_PER_DAY, TIME, UNIT_INTERVAL
from pinn_sir.dynamics.roles import (
    bystanders,
    downstream,
    immune_compartment,
    passing_compartments,
    separate_susceptibles,
    susceptibles,
)
from pinn_sir.observation.identifiability import (
    elasticities,
    informative_series,
    rates_to_fix,
    residents,
    typical_rates,
)
from pinn_sir.observation.series import (
    INFECTIONS,
    RESOLVED,
    counted_flows,
    course_of_infection,
    first_bystanders,
    own_series,
    per_infection,
)
from pinn_sir.observation.smoothing import early_growth, fill, smooth, smooth_positive
from pinn_sir.pinn.inputs import FitInputs
from pinn_sir.pinn.laws.identifiable import held_rates, without
from pinn_sir.pinn.laws.settings import KNOWN
from pinn_sir.pinn.networks.unknowns import FRACTION
from pinn_sir.pinn.series import steadiest

Curves = dict[str, np.ndarray]
# In people: the guess never goes to zero, where its log is undefined.
_LEAST_ACTIVE = 0.25
# The deviation, in days, of the kernel that smooths the ratio of two series.
_DRIFT_DAYS = 7
# The most days by which a series is moved back to the infections behind it.
_LONGEST_LAG = 30


def as_curves(inputs: FitInputs) -> FitInputs:
    """What to guess from. A law is guessed as a curve in time if the series allow, and is otherwise held."""
    if not inputs.laws:
        return inputs
    held = held_rates(inputs.model, inputs.fixed, inputs.laws)
    for name in (name for name in inputs.model.rate_names if name in inputs.laws):
        if name == inputs.model.rate_names[0]:
            held = without(held, name)
        elif inputs.laws[name].form == KNOWN:
            held[name] = inputs.covariates[inputs.laws[name].inputs[0]][: inputs.days + 1].mean()
        elif not rates_to_fix(inputs.model, without(held, name), inputs.model_series):
            held = without(held, name)
    return replace(inputs, fixed=held)


def _first_shares(inputs: FitInputs) -> dict[str, float]:
    """The user's first values. A second population that is learned starts as large as the first."""
    shares = {name: x / inputs.population for name, x in inputs.initial.items() if x is not None}
    if (susceptible := inputs.model.compartments[0]) in inputs.initial:
        # Halfway between those who were seen to be infected, and everyone.
        infected = np.nansum(inputs.reports[inputs.main].periods.counts) / _people(inputs)
        shares.setdefault(susceptible, min((1 + infected) / 2, 0.9))
    return dict.fromkeys(separate_susceptibles(inputs.model), 1.0) | shares


def guess_ode(inputs: FitInputs) -> Curves:
    """Daily values of each compartment, as a population fraction, of each rate and of each drift."""
    model, length, width = inputs.model, inputs.days + 1, inputs.loss.preset.guess_days
    flows, drifts = _observed_flows(inputs, time_of_day=0.5)
    rates = {name: np.full(length, value) for name, value in typical_rates(model, inputs.fixed).items()}
    rates |= {TIME: np.arange(float(length))} if model.timed else {}
    state = {name: np.zeros(length) for name in model.compartments}
    state[model.compartments[0]] += 1
    state |= {name: np.full(length, _first_shares(inputs)[name]) for name in separate_susceptibles(model)}
    # Each part of the guess needs the others, and a few rounds bring them close enough.
    for _ in range(12 if bystanders(model) or _side_branches(inputs) else 3):
        if inputs.main in own_series(model):
            flows["confirmed"] = _infections_behind(inputs, flows, rates)
        _guess_infected(inputs, flows, state, rates, width)
        _guess_rates(inputs, flows, state, rates)
        _guess_uninfected(inputs, flows, state, rates)
    _guess_rates(inputs, flows, state, rates)
    return state | rates | drifts


def _observed_flows(inputs: FitInputs, time_of_day: float) -> tuple[Curves, Curves]:
    """Smoothed daily flows and levels as population fractions, dated by the event, and each drift.

    A day's count is taken as the flow at `time_of_day`: 0.5 is its middle, and 1 its end.
    """
    days, width, flows = np.arange(inputs.days + 1), inputs.loss.preset.guess_days, {}
    middles = days[:-1] + time_of_day
    for name, observation in inputs.observed.items():
        if name in inputs.model.levels:
            level = smooth_positive(inputs.cases.series(name), width, _LEAST_ACTIVE)
            flows[name] = np.interp(days + observation.delay_mean, days, level) / _people(inputs, name)
        elif name != "active":
            daily = inputs.smoothed(name, width)
            flows[name] = np.interp(days + observation.delay_mean, middles, daily) / _people(inputs, name)
    if inputs.main == "active":
        return flows, {}
    steady = steadiest(inputs.observed)
    drifts = {FRACTION + name: _drift(inputs, flows, name, steady) for name in inputs.drifting}
    # The main series leads, and the others stand in before its first report and after its last.
    infections = flows[inputs.main]
    for name in [*inputs.drifting, *([steady] if drifts else []), inputs.main]:
        own = flows[name] / np.exp(drifts.get(FRACTION + name, 0))
        infections = np.where(_reported(inputs, name) | (not drifts), own, infections)
    flows["confirmed"] = infections
    return flows, drifts


def _reported(inputs: FitInputs, name: str) -> np.ndarray:
    """Whether each day lies between a series' first report and its last."""
    (start, end, _), days = inputs.reports[name].periods, np.arange(inputs.days + 1)
    return (days >= start.min(initial=inputs.days)) & (days <= end.max(initial=0))


def _drift(inputs: FitInputs, flows: Curves, name: str, steady: str) -> np.ndarray:
    both = _reported(inputs, name) & _reported(inputs, steady)
    ratio = np.log(smooth(flows[name], _DRIFT_DAYS) / smooth(flows[steady], _DRIFT_DAYS))
    return fill(np.where(both, ratio, np.nan)) if both.any() else 0 * ratio


def _per_infection(inputs: FitInputs, rates: Curves, series: str) -> tuple[float, float]:
    return per_infection(inputs.model, _means(rates), series)


def _means(rates: Curves) -> dict[str, float]:
    return {name: float(values.mean()) for name, values in rates.items()}


def _shared_out(inputs: FitInputs, rates: Curves, names: tuple[str, ...], people: np.ndarray) -> Curves:
    """Among some compartments, in proportion to the time that an infection spends in each."""
    if len(names) == 1:
        return {names[0]: people}
    course = course_of_infection(inputs.model, _means(rates), 0.02)
    days = {name: course[inputs.model.compartments.index(name)] for name in names}
    return {name: people * days[name] / sum(days.values()) for name in names}


def _infections_behind(inputs: FitInputs, flows: Curves, rates: Curves) -> np.ndarray:
    """The cases that lead to the main series, where that is one of the model's own."""
    days, (gain, lag) = np.arange(inputs.days + 1), _per_infection(inputs, rates, inputs.main)
    return (
        np.interp(days + min(lag, _LONGEST_LAG), days, flows[inputs.main])
        / gain
        * _confirmed_share(inputs, rates)
    )


def _confirmed_share(inputs: FitInputs, rates: Curves) -> float:
    """Below 1 where some infections take a branch that is never confirmed."""
    branches = set(_side_branches(inputs)) & set(inputs.model.infected)
    if not branches or "confirmed" not in inputs.model.reported_series:
        return 1.0
    return max(_per_infection(inputs, rates, "confirmed")[0], 1e-3)


def _side_branches(inputs: FitInputs) -> list[str]:
    """The compartments of the ill that do not lead to the active ones, and so follow from them."""
    model = inputs.model
    return [
        name
        for name in (*model.infected, *passing_compartments(model))
        if not downstream(model, [name], susceptibles(model)) & set(model.active)
    ]


def _people(inputs: FitInputs, series: str | None = None) -> float:
    """The reported count that the whole population would make."""
    return inputs.population * inputs.observed[series or inputs.main].fraction


def _immune_at_first(inputs: FitInputs, waning: float, per_case: float = 1.0) -> float:
    """The fraction that was infected up to the first day, less those whose immunity has waned."""
    cases, name = inputs.cases, "confirmed" if inputs.main == "active" else inputs.main
    if inputs.model.level(name):
        return 0.0
    total = np.nan_to_num(cases.series(name)[0])
    if waning:
        earlier = cases.earlier(name).dropna()
        lost = -np.expm1(-waning * (cases.dates[0] - earlier.index).days.to_numpy())
        total -= lost @ np.diff(earlier.to_numpy(), prepend=0)
    return float(np.clip(total / per_case / _people(inputs), 0, 0.99))


def guess_renewal(inputs: FitInputs) -> Curves:
    """The curves of `guess_ode`, under a generation interval."""
    generation, (flows, drifts) = inputs.model.generation, _observed_flows(inputs, time_of_day=1)
    assert generation
    infections, pmf, omega = flows["confirmed"], np.array(generation.pmf), inputs.fixed.get("omega", 0.0)
    sources = infections + inputs.imports
    before = sources[0] * np.exp(inputs.growth * np.arange(1 - len(pmf), 0))
    infectivity = generation.mean * np.convolve(np.append(before, sources), pmf, "valid")
    first = max(1 - _first_shares(inputs).get("S", 1 - _immune_at_first(inputs, omega)), infections[0])
    immune = _accumulate(first, infections[1:], np.full(len(infections), 1 - omega))
    susceptible = np.maximum(1 - immune * ("S" not in inputs.fixed), 0.01)
    return {"S": susceptible, "I": infectivity, "beta": infections / (susceptible * infectivity)} | drifts


def _flow(inputs: FitInputs, counted: np.ndarray, state: Curves, rates: Curves) -> np.ndarray:
    model = inputs.model
    values = model.flow_values(
        [state[name] for name in model.compartments], model.scaled(rates, inputs.population)
    )
    return sum(
        (value for value, counts in zip(values, counted, strict=True) if counts), np.zeros(inputs.days + 1)
    )


def _exit_rate(inputs: FitInputs, compartments: tuple[str, ...], state: Curves, rates: Curves) -> np.ndarray:
    leaving = np.array(
        [flow.source in compartments and flow.target not in compartments for flow in inputs.model.flows]
    )
    probe = state | _shared_out(inputs, rates, compartments, np.full(inputs.days + 1, 1e-6))
    return np.maximum(_flow(inputs, leaving, probe, rates) / 1e-6, 1e-4)


def _guess_infected(inputs: FitInputs, flows: Curves, state: Curves, rates: Curves, width: float) -> None:
    model, least = inputs.model, _LEAST_ACTIVE / _people(inputs)
    leaving = _exit_rate(inputs, model.active, state, rates)
    reported = inputs.cases.series("active") / _people(inputs)
    if "active" not in inputs.observed:
        reported[:] = np.nan
    known = np.flatnonzero(np.isfinite(reported))
    active = (
        np.exp(smooth(np.log(np.maximum(reported, least)), width / 2))
        if len(known)
        else np.zeros(len(reported))
    )
    if "confirmed" in flows:
        entering = flows["confirmed"]
        if not len(known):
            week = min(7, inputs.days)
            growth = np.log(entering[week] / entering[0]) / week
            active[0] = entering[0] / max(leaving[0] + growth, leaving[0] / 3, 0.02)
        kept = np.exp(-leaving)
        arrivals = (entering[1:] + entering[:-1]) / 2 * ((1 - kept) / leaving)[1:]
        last = known[-1] if len(known) else 0
        active[last:] = _accumulate(active[last], arrivals[last:], kept[last:])
        flows[RESOLVED] = np.maximum(entering - np.gradient(active), 1e-3 * active)
    else:
        entering = np.maximum(np.gradient(active) + leaving * active, 0.1 * leaving * active)
    state.update(_shared_out(inputs, rates, model.active, active))
    flows[INFECTIONS] = entering = entering / _confirmed_share(inputs, rates)
    for name in model.infected:
        if name not in (*model.active, *_side_branches(inputs)):
            state[name] = smooth_positive(entering / _exit_rate(inputs, (name,), state, rates), 1.5, 1e-300)
            flows[INFECTIONS] = np.maximum(flows[INFECTIONS] + np.gradient(state[name]), 0.2 * entering)


def _guess_rates(inputs: FitInputs, flows: Curves, state: Curves, rates: Curves) -> None:
    """Scale the learned rates until the model's flows match the observed ones."""
    model = inputs.model
    learned = [rate for rate in model.rates if rate.name not in inputs.fixed]
    names = [rate.name for rate in learned]
    series = [INFECTIONS, *informative_series(model, inputs.model_series)]
    # A level tells the flow out of it from the flow in, or else the other way round.
    changes = {name: counted_flows(model, name) for name in model.levels if name in inputs.observed}
    sides = {
        name: -1 if (elasticities(model, inputs.fixed, [change < 0], names[1:]) > 0.25).any() else 1
        for name, change in changes.items()
    }
    counted = [counted_flows(model, name) for name in series] + [changes[x] == sides[x] for x in changes]
    inverse = np.linalg.pinv(elasticities(model, inputs.fixed, counted, names))
    highest = {UNIT_INTERVAL: 0.9, PEOPLE_PER_DAY: inputs.population}
    for _ in range(2):
        wanted = [flows[name] for name in series]
        for name, side in sides.items():
            other = _flow(inputs, changes[name] == -side, state, rates)
            wanted.append(
                np.maximum(other + side * np.gradient(flows[name]), 0.1 * other + 1e-5 * flows[name])
            )
        modelled = [_flow(inputs, row, state, rates) for row in counted]
        misfit = np.log(wanted) - np.log(np.maximum(modelled, 1e-300))
        for rate, change in zip(learned, inverse @ misfit.clip(-15, 15), strict=True):
            rates[rate.name] = np.clip(rates[rate.name] * np.exp(change), 1e-6, highest.get(rate.domain, 10))


def _guess_branches(inputs: FitInputs, flows: Curves, state: Curves, rates: Curves) -> None:
    """Each starts in balance with the early growth, and is then held to any level that is reported."""
    growth = early_growth(flows[INFECTIONS])
    for name in _side_branches(inputs):
        arriving, leaving = _arrivals(inputs, name, state, rates), _exit_rate(inputs, (name,), state, rates)
        kept = np.exp(-leaving)
        first = arriving[0] / max(leaving[0] + growth, leaving[0] / 3)
        state[name] = (
            _accumulate(first, arriving * ((1 - kept) / leaving)[1:], kept) + 1e-3 / inputs.population
        )
    for series, names in inputs.model.levels.items():
        if series in inputs.observed and not set(names) >= set(inputs.model.active):
            held = np.sum([state[name] + 1e-300 for name in names], axis=0)
            state |= {name: flows[series] * ((state[name] + 1e-300) / held) for name in names}


def _arrivals(inputs: FitInputs, name: str, state: Curves, rates: Curves) -> np.ndarray:
    arriving = _flow(inputs, np.array([flow.target == name for flow in inputs.model.flows]), state, rates)
    return (arriving[1:] + arriving[:-1]) / 2


def _guess_uninfected(inputs: FitInputs, flows: Curves, state: Curves, rates: Curves) -> None:
    model = inputs.model
    susceptible, *others = model.compartments
    ill = {*model.infected, *model.active, *passing_compartments(model)}
    passive = [name for name in others if name not in (*ill, *separate_susceptibles(model))]
    levels = {
        model.stock(name): inputs.cases.series(name) / _people(inputs)
        for name in model.reported_series
        if name not in own_series(model)
    }
    first = {name: np.nan_to_num(levels.get((name,), np.zeros(1))[0]) for name in passive}
    immune = immune_compartment(model)
    if immune in passive and ("active" not in inputs.observed or (immune,) not in levels):
        # Those confirmed before the first day and no longer ill have been removed.
        waning = _exit_rate(inputs, (immune,), state, rates)[0] if _has_exit(inputs, immune) else 0
        own = inputs.main in own_series(model)
        per_case = _per_infection(inputs, rates, inputs.main)[0] if own else _confirmed_share(inputs, rates)
        still_ill = sum(state[name][0] for name in (*model.active, *_side_branches(inputs)))
        first[immune] = max(_immune_at_first(inputs, waning, per_case) - still_ill, 0)
    for name, people in first_bystanders(model, inputs.cases).items():
        first[name] = first.get(name, 0) + people / inputs.population
    given, inside = _first_shares(inputs), residents(model)
    first |= given
    if susceptible in given and immune in passive and immune not in given:
        first[immune] = max(1 - sum(first.get(name, state[name][0]) for name in inside if name != immune), 0)
    for name in passive:
        kept = np.exp(-_exit_rate(inputs, (name,), state, rates)) if _has_exit(inputs, name) else None
        state[name] = _accumulate(first[name], _arrivals(inputs, name, state, rates), kept)
        reported = any(model.stock(series) == (name,) for series in inputs.model_series)
        if reported and inputs.loss.preset.follows_levels:
            state[name] = fill(levels[(name,)])
    _guess_branches(inputs, flows, state, rates)
    arriving = _flow(
        inputs,
        np.array([flow.source is None and flow.target in inside for flow in model.flows]),
        state,
        rates,
    )
    leaving = _flow(
        inputs,
        np.array([flow.target is None and flow.source in inside for flow in model.flows]),
        state,
        rates,
    )
    total = _accumulate(1.0, (arriving - leaving)[1:], None)
    state[susceptible] = np.maximum(
        total - np.sum([state[name] for name in inside[1:]], axis=0),
        min(given.get(susceptible, 1) / 10, 0.01),
    )


def _has_exit(inputs: FitInputs, name: str) -> bool:
    return any(flow.source == name for flow in inputs.model.flows)


def _accumulate(first: float, arrivals: np.ndarray, kept: np.ndarray | None) -> np.ndarray:
    if kept is None:
        return first + np.append(0, np.cumsum(arrivals))
    values = [first]
    for arrived, share in zip(arrivals, kept[1:], strict=True):
        values.append(values[-1] * share + arrived)
    return np.array(values)
