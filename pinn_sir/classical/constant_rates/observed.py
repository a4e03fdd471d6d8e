"""The observations that a fit explains, and what the model expects of each."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from pinn_sir.classical.constant_rates.settings import EstimateSettings
from pinn_sir.data.cases import Cases, Increments
from pinn_sir.dynamics.model import Model
from pinn_sir.errors import InputError
from pinn_sir.observation.chain import period_link
from pinn_sir.observation.series import series_weights
from pinn_sir.options import require_choice

_RECOVERIES = {"recovered", "removed"}
_UNCAPPED = (
    "The recoveries add up to more than the cases. They are fitted as reported, and not as lowered in "
    "observations.csv. To leave them out, set estimate.series."
)


@dataclass(frozen=True)
class ObservedCounts:
    """Each series' reports, in the model's `days`. Those of a level have no length.

    A group's series has a key such as "confirmed/old".
    """

    model: Model
    series: Mapping[str, Increments]
    days: int

    @cached_property
    def reports(self) -> Increments:
        return Increments(*map(np.concatenate, zip(*self.series.values(), strict=True)))

    @property
    def counts(self) -> np.ndarray:
        return self.reports.counts

    @property
    def kinds(self) -> list[str]:
        """The series, whichever group reports them."""
        return list(dict.fromkeys(key.partition("/")[0] for key in self.series))

    def is_level(self, key: str) -> bool:
        return bool(self.model.level(key.partition("/")[0]))

    @cached_property
    def places(self) -> np.ndarray:
        """The place in `series` of each count."""
        return np.repeat(np.arange(len(self.series)), [len(each.counts) for each in self.series.values()])

    def expected(self, values: np.ndarray) -> np.ndarray:
        """From a Solution's daily `values` or `slopes`, the same for each count."""
        parts = []
        for name, weights, period in self._links:
            daily = values @ weights
            # The solver gives running totals of the flows.
            parts.append(period @ (daily if self.is_level(name) else daily[1:] - daily[:-1]))
        return np.concatenate(parts)

    @cached_property
    def _links(self) -> list[tuple[str, np.ndarray, csr_array]]:
        model, links = self.model, []
        groups = [each.group for each in model.strata]
        owners = np.concatenate(
            [np.repeat(groups, len(x) // len(groups)) for x in (model.compartments, model.flows)]
        )
        for key, reports in self.series.items():
            name, _, group = key.partition("/")
            weights = series_weights(model, name) * (owners == group)
            links.append((key, weights, period_link(reports, self.days - (not self.is_level(key)))))
        return links


def observed_series(
    cases: Cases, model: Model, settings: EstimateSettings, lead: int
) -> tuple[dict[str, Increments], list[str]]:
    """The series to fit, in a model whose day 0 is `lead` days before the first row, and any warning."""
    chosen = _chosen_series(cases, model, settings)
    uncapped = _without_cap(cases) if _RECOVERIES & set(chosen) else cases
    usable = {}
    for name in chosen:
        source = uncapped if name in _RECOVERIES else cases
        _, end, counts = reports = _read_series(source, model, name, settings.active_from, lead)
        if counts.size:
            usable[name] = reports
        elif settings.series is not None:
            raise InputError(f"estimate.series names {name}, but {cases.name} does not report it.")
        if (counts < 0).any():
            day = cases.dates[end[counts.argmin()] - lead]
            raise InputError(
                f"{cases.name}: {name} gives a negative count on {day:%Y-%m-%d}. "
                "Leave the data's repairs on, or leave that series out of estimate.series."
            )
    if not any(reports.counts.any() for reports in usable.values()):
        raise InputError(
            f"{cases.name} has no cases in what the {model.name} model reports "
            f"({', '.join(model.reported_series)}). Check its dates and columns with pinn-sir read."
        )
    return usable, [] if uncapped is cases else [_UNCAPPED]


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


def _read_series(cases: Cases, model: Model, name: str, active_from: str, lead: int) -> Increments:
    if model.level(name):
        levels = cases.series(active_from if name == "active" else name)
        days = np.flatnonzero(np.isfinite(levels))
        return Increments(days + lead, days + lead, levels[days])
    start, end, counts = cases.increments(name)
    # Differences of repaired totals can miss zero by a rounding error.
    return Increments(start + lead, end + lead, np.round(counts, 6))
