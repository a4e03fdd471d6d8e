"""The observations that a fit explains, and what the model expects of each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pinn_sir.classical.constant_rates.settings import EstimateSettings
from pinn_sir.data.cases import Cases
from pinn_sir.dynamics.model import Model
from pinn_sir.errors import InputError
from pinn_sir.observation.series import series_weights
from pinn_sir.options import require_choice

_RECOVERIES = {"recovered", "removed"}
_UNCAPPED = (
    "The recoveries add up to more than the cases. They are fitted as reported, and not as lowered in "
    "observations.csv. To leave them out, set estimate.series."
)


class FittedSeries(NamedTuple):
    """Count i is the rise from model day `start[i]` to `end[i]`, or for `active` the level at `end[i]`."""

    name: str
    start: np.ndarray
    end: np.ndarray
    counts: np.ndarray


@dataclass(frozen=True)
class ObservedCounts:
    model: Model
    series: Sequence[FittedSeries]
    warnings: tuple[str, ...] = ()

    @cached_property
    def counts(self) -> np.ndarray:
        return np.concatenate([series.counts for series in self.series])

    @cached_property
    def names(self) -> list[str]:
        return [series.name for series in self.series]

    @cached_property
    def groups(self) -> np.ndarray:
        """The place in `series` of each count."""
        return np.repeat(np.arange(len(self.series)), [len(series.counts) for series in self.series])

    def expected(self, values: np.ndarray) -> np.ndarray:
        """From a Solution's daily `values` or `slopes`, the same for each count."""
        return np.concatenate(list(self._parts(values)))

    def _parts(self, values: np.ndarray) -> Iterator[np.ndarray]:
        for series, weights in zip(self.series, self._weights, strict=True):
            daily = values @ weights
            yield daily[series.end] if series.name == "active" else daily[series.end] - daily[series.start]

    @cached_property
    def _weights(self) -> list[np.ndarray]:
        return [series_weights(self.model, name) for name in self.names]


def observed_counts(cases: Cases, model: Model, settings: EstimateSettings, lead: int) -> ObservedCounts:
    """The series to fit, in a model whose day 0 is `lead` days before the first row."""
    chosen = _chosen_series(cases, model, settings)
    uncapped = _without_cap(cases) if _RECOVERIES & set(chosen) else cases
    sources = {name: uncapped if name in _RECOVERIES else cases for name in chosen}
    found = [_read_series(source, name, settings.active_from, lead) for name, source in sources.items()]
    for series in found:
        if settings.series is not None and not series.counts.size:
            raise InputError(f"estimate.series names {series.name}, but {cases.name} does not report it.")
        if (series.counts < 0).any():
            day = cases.dates[series.end[series.counts.argmin()] - lead]
            raise InputError(
                f"{cases.name}: {series.name} gives a negative count on {day:%Y-%m-%d}. "
                "Leave the data's repairs on, or leave that series out of estimate.series."
            )
    usable = [series for series in found if series.counts.size]
    if not any(series.counts.any() for series in usable):
        raise InputError(
            f"{cases.name} has no cases in what the {model.name} model reports "
            f"({', '.join(model.reported_series)}). Check its dates and columns with pinn-sir read."
        )
    return ObservedCounts(model, usable, () if uncapped is cases else (_UNCAPPED,))


def _without_cap(cases: Cases) -> Cases:
    """Noise can add up to more recoveries than cases. Cutting the later reports would bias the rates."""
    capped = any(repair.series == "recovered" and repair.kind == "excess" for repair in cases.repairs)
    if not (capped and cases.has("recovered")):
        return cases
    redone = replace(cases, skipped_repairs=(*cases.skipped_repairs, "excess")).until(cases.dates[-1])
    return redone if redone.dates.equals(cases.dates) else cases


def _chosen_series(cases: Cases, model: Model, settings: EstimateSettings) -> list[str]:
    if settings.series is not None:
        given = settings.series
        names = list(given) if isinstance(given, list | tuple) else str(given).replace(",", " ").split()
        for name in names:
            require_choice(f"series of the {model.name} model", name, model.reported_series)
        return list(dict.fromkeys(names))
    if settings.active_from != "active":
        return ["active"]
    names = [name for name in model.reported_series if name != "active" and _is_reported(cases, name)]
    # The active count is the balance of cases and recoveries, so to fit all three counts each case twice.
    is_balance = "confirmed" in names and bool(_RECOVERIES & set(names))
    return names if is_balance or not cases.has("active") else [*names, "active"]


def _is_reported(cases: Cases, name: str) -> bool:
    """Whether the file itself holds the series, as against its being worked out from the others."""
    name = "recovered" if name == "removed" else name
    return cases.has(name) and bool(cases.table.get(f"{name}_raw", cases.table[name]).notna().any())


def _read_series(cases: Cases, name: str, active_from: str, lead: int) -> FittedSeries:
    if name == "active":
        levels = cases.series(active_from)
        days = np.flatnonzero(np.isfinite(levels))
        return FittedSeries(name, days + lead, days + lead, levels[days])
    start, end, counts = cases.increments(name)
    # Differences of repaired totals can miss zero by a rounding error.
    return FittedSeries(name, start + lead, end + lead, np.round(counts, 6))
