"""How many of the cases before `data.start` still count as immune."""

from dataclasses import replace

import pandas as pd

from pinn_sir.data.cases import SHORTEST_IMMUNITY, Cases
from pinn_sir.data.text import people

_LARGE_SHARE = 0.05


def start_with_immunity(whole: Cases, cases: Cases, immune: float) -> Cases:
    """`cases` is `whole` from a later start. Of those who had recovered, the share `immune` stays so."""
    name = next((name for name in ("confirmed", "admissions", "deaths") if whole.has(name)), "confirmed")
    start, totals = cases.dates[0], whole.table[list(whole.names)].ffill().fillna(0)
    earlier = totals[name][totals.index < start].max()
    if not earlier > 0:
        return cases
    month_before = totals[: start - pd.Timedelta(days=SHORTEST_IMMUNITY)].max().fillna(0)
    ended = {other: month_before[other] for other in (name, "admissions", "imported") if whole.has(other)}
    if name == "confirmed" and totals.recovered[start] > 0:
        ended["confirmed"] = ended["recovered"] = totals.recovered[start]
    elif name == "confirmed":
        ended["confirmed"] = max(ended["confirmed"] - month_before.deaths, 0)
    waned = {other: float(round((1 - immune) * count)) for other, count in ended.items() if immune < 1}
    left = earlier - waned.get(name, 0)
    share = left / cases.population if cases.population else 0
    of_everyone = f", at least {share:.1%} of the population" if share > _LARGE_SHARE else ""
    message = (
        f"Of the {people(earlier)} {'cases' if name == 'confirmed' else name} before data.start, "
        f"{people(left)} count as no longer susceptible{of_everyone}. "
        f"data.immune={immune:g} is the share of those who had recovered that stays immune."
    )
    if share > _LARGE_SHARE and immune == 1:
        return replace(cases, warnings=(*cases.warnings, message))
    noted = replace(cases, waned=waned, notes=(*cases.notes, message))
    return noted.until(noted.dates[-1]) if waned else noted
