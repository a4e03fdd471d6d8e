"""Named scenarios: changes of rates and vaccination on given days, turned into stages of constant rates."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import compress, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pinn_sir.data.cases import to_day
from pinn_sir.dynamics.equations.choice import dynamics_of
from pinn_sir.dynamics.groups import ALL, contact_names
from pinn_sir.dynamics.model import Model
from pinn_sir.dynamics.roles import with_r0
from pinn_sir.errors import InputError, unknown_name
from pinn_sir.options import listed, require_choice, require_mapping, require_range, require_whole

BASELINE = "baseline"
# Among the rates that were given: the transmission rate was set by way of R0.
R0 = "r0"


@dataclass
class Change:
    """What a scenario alters from one `day` or `date` on."""

    day: int | None = None
    date: str | None = None
    rates: Mapping[str, float] = field(default_factory=dict)
    scale: Mapping[str, float] = field(default_factory=dict)
    r0: float | None = None
    vaccinate: float = 0.0
    vaccinate_per_day: float | None = None
    efficacy: float = 1.0
    contacts: Mapping[str, Any] | None = None
    vaccinate_groups: Any = ALL
    covariates: Mapping[str, float | None] = field(default_factory=dict)


class Stage(NamedTuple):
    """From day `start` to day `end`.

    First a `share` of each group's susceptibles turn immune, and `people` more in the groups `offered` them.
    """

    start: int
    end: int
    rates: dict[str, float]
    share: ArrayLike = 0.0
    people: float = 0.0
    offered: ArrayLike = True
    # After a fit, a rate follows its fitted course times its scale, unless it was `given`. So do covariates.
    given: frozenset[str] = frozenset()
    scales: Mapping[str, float] = {}
    covariates: Mapping[str, float] = {}

    def departing(self, change: Change, transmission: str) -> "Stage":
        """The stage with the change's departures from a fit's course."""
        given = self.given - {R0} if transmission in change.rates else self.given
        given |= {*change.rates, *([] if change.r0 is None else [R0, transmission])}
        scaled = {name: self.scales.get(name, 1) * by for name, by in change.scale.items()}
        # None gives a covariate its own values back.
        covariates = {
            name: x for name, x in {**self.covariates, **change.covariates}.items() if x is not None
        }
        return self._replace(given=given, scales={**self.scales, **scaled}, covariates=covariates)


class Scenario(NamedTuple):
    key: str
    changes: list[tuple[int, Change]]

    @property
    def last_day(self) -> int:
        return max((day for day, _ in self.changes), default=0)


def read_scenarios(
    given: Mapping[str, Any], model: Model, start: pd.Timestamp | None, lags: Mapping[str, int]
) -> dict[str, Scenario]:
    """The baseline, then each of the user's scenarios with its checked changes in order of day.

    `lags` has the covariates that the rates read. A change in one acts that many days later.
    """
    scenarios = {BASELINE: Scenario(BASELINE, [])}
    for name, entries in given.items():
        key = f"simulate.scenarios.{name}"
        if name == BASELINE:
            raise InputError(f"{key}: the baseline is the run without changes. Choose another name.")
        if entries is not None:
            listed = entries if isinstance(entries, list | tuple) else [entries]
            changes = [_read_change(key, entry, model) for entry in listed]
            dated = [(_day_of(key, change, start), change) for change in changes]
            dated = [part for day, change in dated for part in _lagged(key, day, change, lags)]
            scenarios[str(name)] = Scenario(key, sorted(dated, key=lambda pair: pair[0]))
    return scenarios


def _lagged(key: str, day: int, change: Change, lags: Mapping[str, int]) -> Iterator[tuple[int, Change]]:
    yield day, replace(change, covariates={})
    for name, value in require_mapping(f"{key}.covariates", change.covariates).items():
        if not lags:
            raise InputError(
                f"{key}.covariates needs a simulate.start_from whose rates read covariates. Fit with "
                f"model.inputs.RATE=[{name},t], or change the rate itself with {key}.scale."
            )
        require_choice(f"covariate in {key}.covariates", name, lags)
        require_range(f"{key}.covariates.{name}", value or 0, -np.inf)
        yield day + lags[name], Change(covariates={name: value})


def stages(
    scenario: Scenario, model: Model, rates: Mapping[str, float], days: int, given: Collection[str] = ()
) -> list[Stage]:
    """`given` names the rates that the user has set in place of a fit's."""
    if scenario.last_day >= days:
        raise InputError(
            f"{scenario.key} changes on day {scenario.last_day}, but the run ends on day {days}. "
            "Raise simulate.days."
        )
    result, stage = [], Stage(0, 0, dict(rates), given=frozenset(given))
    for start, end in pairwise(sorted({0, days, *(day for day, _ in scenario.changes)})):
        spared = np.ones(len(model.strata))
        for change in (change for day, change in scenario.changes if day == start):
            changed = _changed_rates(scenario.key, change, model, stage.rates)
            stage = stage.departing(change, model.rate_names[0])._replace(rates=changed)
            chosen = _chosen(f"{scenario.key}.vaccinate_groups", change.vaccinate_groups, model)
            spared *= 1 - change.vaccinate * change.efficacy * chosen
            if change.vaccinate_per_day is not None:
                stage = stage._replace(people=change.vaccinate_per_day * change.efficacy, offered=chosen)
        edges: Sequence[int] = range(start, end + 1) if stage.people else (start, end)
        result += [
            stage._replace(start=a, end=b, share=(1 - spared) * (a == start)) for a, b in pairwise(edges)
        ]
    return result


def _read_change(key: str, entry: Any, model: Model) -> Change:
    if not isinstance(entry, Mapping):
        raise InputError(f"{key} is {entry!r}. Give a day and a change, like {key}.day=30 {key}.r0=0.9")
    known = [item.name for item in fields(Change)]
    for name in entry:
        if name in model.rate_names and name not in known:
            raise InputError(f"{key}.{name}: write {key}.rates.{name} to set it, or {key}.scale.{name}.")
        if name not in known:
            raise unknown_name(f"key of {key}", name, known)
    change = Change(**{name: value for name, value in entry.items() if value is not None})
    _check_rates(key, change, model)
    _check_vaccination(key, change, model)
    if not {*entry} - {"day", "date", "efficacy", "vaccinate_groups"}:
        raise InputError(
            f"{key} changes nothing. Add rates, scale, r0, covariates, contacts, vaccinate or "
            "vaccinate_per_day."
        )
    return change


def _check_rates(key: str, change: Change, model: Model) -> None:
    for part, values in (("rates", change.rates), ("scale", change.scale)):
        if not isinstance(values, Mapping):
            raise InputError(f"{key}.{part} needs a rate's name, like {key}.{part}.{model.rate_names[0]}=0.5")
        for name, value in values.items():
            require_choice(f"rate in {key}.{part}", name, model.rate_names)
            require_range(f"{key}.{part}.{name}", value, 0)
    touched = [*change.rates, *change.scale]
    dynamics_of(model).require_changeable(key, touched)
    if change.r0 is not None:
        require_range(f"{key}.r0", change.r0, 0)
        touched.append(model.rate_names[0])
    for name in touched:
        if touched.count(name) > 1:
            raise InputError(f"{key} sets {name} twice. Keep one of rates, scale and r0 for it.")


def _check_vaccination(key: str, change: Change, model: Model) -> None:
    require_range(f"{key}.vaccinate, a share of the susceptibles,", change.vaccinate, 0, 1)
    require_range(f"{key}.vaccinate_per_day", change.vaccinate_per_day or 0, 0)
    require_range(f"{key}.efficacy", change.efficacy, 0, 1)
    if (change.vaccinate or change.vaccinate_per_day) and not dynamics_of(model.base).has_immune:
        raise InputError(
            f"{key} vaccinates, but the {model.name} model has no compartment of immune people. "
            "Scale its transmission rate instead."
        )


def _day_of(key: str, change: Change, start: pd.Timestamp | None) -> int:
    if (change.day is None) == (change.date is None):
        raise InputError(f"{key} needs either a day or a date, like {key}.day=30")
    if change.date is None:
        return require_whole(f"{key}.day", change.day, 0)
    if start is None:
        raise InputError(f"{key} has a date, but the run has none. Set simulate.start, or give {key}.day.")
    day = (to_day(change.date, f"{key}.date") - start).days
    if day < 0:
        raise InputError(
            f"{key}.date is {change.date}. Choose a date from {start:%Y-%m-%d}, when the run starts."
        )
    return day


def _changed_rates(key: str, change: Change, model: Model, rates: dict[str, float]) -> dict[str, float]:
    changed = {**rates, **change.rates, **{name: rates[name] * by for name, by in change.scale.items()}}
    if change.contacts is not None:
        changed |= _scaled_contacts(f"{key}.contacts", change.contacts, model, changed)
    try:
        changed = model.fixed_rates(changed)
        return changed if change.r0 is None else with_r0(model, changed, change.r0)
    except InputError as error:
        raise InputError(f"After the change of {key}: {error}") from error


def _scaled_contacts(key: str, block: Any, model: Model, rates: Mapping[str, float]) -> dict[str, float]:
    """Both directions change alike, so that a reciprocal matrix stays so."""
    groups = _groups(key, model)
    if not isinstance(block, Mapping) or not {"of", "scale"} <= {*block} <= {"of", "with", "scale"}:
        raise InputError(f"{key} takes of, scale and perhaps with, like {key}.of={groups[0]} {key}.scale=0.3")
    require_range(f"{key}.scale", block["scale"], 0)
    pairs = np.outer(
        *(_chosen(f"{key}.{side}", block.get(side, block["of"]), model) for side in ("of", "with"))
    )
    names = compress(contact_names(model), (pairs | pairs.T).ravel())
    return {name: rates[name] * block["scale"] for name in names}


def _chosen(key: str, given: Any, model: Model) -> np.ndarray:
    """Whether each group is named: alone, in a list or as `all`."""
    names = [str(name) for name in listed(given)]
    for name in [] if names == [ALL] else names or [""]:
        require_choice(f"group in {key}", name, [*_groups(key, model), ALL])
    return np.array([each.group in names or ALL in names for each in model.strata])


def _groups(key: str, model: Model) -> list[str]:
    if not model.sizes:
        raise InputError(
            f"{key} needs a model in groups, and the {model.name} model has none. Set model.contacts, or "
            "leave it out."
        )
    return list(model.sizes)
