"""What the classical tools cannot allow for in the data: they refuse it, or say so."""

from typing import Any

import numpy as np
import pandas as pd

from pinn_sir.data.cases import Cases
from pinn_sir.dynamics.model import Model
from pinn_sir.errors import InputError
from pinn_sir.observation.completeness import learn_completeness
from pinn_sir.observation.reports import series_reports

# A report is finished if it is within this share of its expected final count.
_FINISHED = 0.05


def require_populations(tool: str, cases: Any, model: Model | None = None, *, groups: bool = False) -> None:
    """Refuse what is not cases at all, regions, readings alone, and groups unless the `tool` takes them."""
    kind = getattr(cases, "kind", None)
    if kind is None or not hasattr(cases, "observations"):
        raise InputError(f"cases is a {type(cases).__name__}. Read it first, with pinn_sir.read_cases.")
    if kind == "Region":
        raise InputError(
            f"{tool} takes no regions together, but one at a time. Give it one, as in "
            f'cases["{next(iter(cases))}"], or read their sum with region="all".'
        )
    for each in cases.members.values():
        if each.readings and not any(map(each.has, each.names)):
            raise InputError(f"{_takes_no_readings(tool, each)}, and {each.name} has none. Use pinn-sir fit.")
    if not groups and (kind or (model and model.sizes)):
        raise InputError(
            f"{tool} takes no groups that infect each other. Give it one group or their sum, "
            "and a plain model. Or use fit, estimate, forecast or simulate."
        )


def reading_warnings(tool: str, cases: Any) -> list[str]:
    """Beside counts, shares and concentrations are left out, and so is the coverage."""
    texts = {_takes_no_readings(tool, each) for each in cases.members.values() if each.readings}
    warnings = [f"{text}, so they are left out. pinn-sir fit uses both." for text in sorted(texts)]
    if any(each.coverage is not None for each in cases.members.values()):
        warnings.append(
            f"{tool} takes the counts as reported, without their coverage or denominator. "
            "pinn-sir fit corrects them by it."
        )
    return warnings


def _takes_no_readings(tool: str, cases: Cases) -> str:
    return f"{tool} takes no {' or '.join(f'{name}s' for name in cases.readings)}, only counts"


def require_series(cases: Cases, model: Model) -> None:
    """Refuse cases that hold no series that the model reports."""
    if any(map(cases.has, model.reported_series)):
        return
    held = [name for name in cases.names if cases.has(name)]
    raise InputError(
        f"{cases.name} holds only {' and '.join(held)}, and the {model.name} model reports "
        f"{', '.join(model.reported_series)}. Name the column of cases, as in data.columns.new_cases=HEADER. "
        "For admissions or deaths alone use pinn-sir fit, which allows for their delay."
    )


def count_warnings(tool: str, cases: Any, names: list[str]) -> list[str]:
    """All that a `tool` which fits rates to the named series cannot allow for."""
    warnings = reading_warnings(tool, cases)
    for group, each in cases.members.items():
        label = f"Group {group}: " if cases.kind else ""
        warnings += [label + text for text in (*_import_warnings(each), *late_report_warnings(each, names))]
    return warnings


def _import_warnings(cases: Cases) -> list[str]:
    imported, local = (np.sum(cases.increments(name).counts) for name in ("imported", "confirmed"))
    if not imported > 0:
        return []
    return [
        f"The {imported:,.0f} imported cases ({imported / (imported + local):.0%} of all) are left out. "
        "The people whom they infected are put down to local cases, so the transmission rate and the "
        "reproduction number are too high. pinn-sir fit allows for imported cases."
    ]


def late_report_warnings(cases: Cases, names: list[str]) -> list[str]:
    """Of the named series. Without report dates, only a drop in the leading one can be seen."""
    warnings = []
    for name in [name for name in names if name in cases.triangles]:
        dates = cases.dates[cases.increments(name).end]
        shares = learn_completeness(cases.triangles[name], dates).share
        if len(unfinished := np.flatnonzero(np.abs(shares - 1) > _FINISHED)):
            warnings.append(
                f"The {name} counts from {dates[unfinished[0]]:%Y-%m-%d} on are still being revised: the "
                f"last is about {shares[-1]:.0%} of what it will be. Taking them as final biases the "
                f"result. Set data.end={dates[max(unfinished[0] - 1, 0)]:%Y-%m-%d}, or use pinn-sir fit."
            )
    leading = next((name for name in ("confirmed", "admissions", "deaths") if name in names), None)
    if leading and leading not in cases.triangles and (lapse := series_reports(cases, leading).open_lapse):
        last = lapse.since - pd.Timedelta(days=1)
        warnings.append(f"{lapse.summary} To drop those reports, set data.end={last:%Y-%m-%d}. Or use fit.")
    return warnings
