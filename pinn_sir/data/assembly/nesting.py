"""Find the places whose rows are sums of other places' rows, such as continents beside their countries."""

import math
import re
from collections.abc import Mapping
from itertools import compress

import numpy as np

from pinn_sir.data.parsing.table import Table, remembered
from pinn_sir.data.repairing.falls import carry_forward
from pinn_sir.data.text import squash

_KINDS_OF_PLACE = re.compile(
    r"(world|global|continent|country|nation|state|provinc|(hhs|nhs|sub)?regi[oa]|count[yi]|district|depart"
    r"|municip|prefecture|canton|pa[iy]s|estado|bundesland|(land)?kreis)\w{0,5}|lab(oratory)?|hhs|msa|[lu]tla"
    r"|(adm(in)?|nuts|level)\d"
)
# If none of so many largest places is a sum, the file is not nested.
_LARGEST_TRIED = 8
# These bound the work of one search.
_MOST_PARTS = 400
_MOST_DAYS = 600
# A sum is believed if it is less likely than exp(-_DOUBT) to come about by chance.
_DOUBT = 8
# Unrelated counts differ by at least twice their Poisson variance. A sum is within this share of it.
_SHARE_OF_CHANCE = 0.1
# The share of the cases by which a level, or a part, may disagree with the whole.
_SLACK = 0.05


@remembered
def level_column(table: Table) -> str | None:
    """The column, such as geo_type, that says which kind of place each row is about."""
    for header in table.headers:
        kinds = {squash(cell) for cell in table.sample(header) if isinstance(cell, str)}
        if len(kinds) < 10 and kinds and any(map(_KINDS_OF_PLACE.fullmatch, kinds)):
            labels = [squash(label) for label in table.labels(header)[1] if label]
            if sum(bool(_KINDS_OF_PLACE.fullmatch(label)) for label in labels) >= max(2, len(labels) / 2):
                return header
    return None


def complete_levels(series: Mapping[str, np.ndarray], kinds: Mapping[str, str]) -> list[list[str]]:
    """The places of each level that holds all the cases, from the fewest places to the most."""
    counts, kind_of = _per_report(series), np.array([kinds.get(name, "") for name in series])
    totals = {kind: counts[:, kind_of == kind].sum(axis=1) for kind in dict.fromkeys(kind_of)}
    whole = max(totals.values(), key=np.sum)
    complete = [kind for kind, total in totals.items() if np.abs(total - whole).sum() <= _SLACK * whole.sum()]
    return sorted(([*compress(series, kind_of == kind)] for kind in complete), key=len)


def sums_of_others(series: Mapping[str, np.ndarray]) -> list[str]:
    """The places to leave out, so that the rest count each case once."""
    names, counts = list(series), _per_report(series)
    order = [place for place in np.argsort(counts.sum(axis=0), kind="stable") if counts[:, place].any()]

    def is_sum(place: int, smaller: list[int]) -> bool:
        known = np.flatnonzero(np.isfinite(series[names[place]]))
        days = known[:: len(known) // _MOST_DAYS + 1]
        return len(_parts(counts[days, place], counts[days][:, smaller[::-1]])) > 0

    # A copy alone proves nothing, but among sums it is a province with one laboratory.
    distinct = list({counts[:, place].tobytes(): place for place in order}.values())
    top_ranks = range(2, len(distinct))[-_LARGEST_TRIED:]
    if not any(is_sum(distinct[rank], distinct[:rank]) for rank in top_ranks):
        # Hundreds of towns are too many to sort into provinces, but the provinces hold half of all the rows.
        largest = distinct[::-1][: min(len(distinct) // 4, len(counts))]
        return [names[largest[n]] for n in _parts(counts.sum(axis=1) / 2, counts[:, largest])]
    leaves: list[int] = []
    for rank, place in enumerate(distinct):
        if not (is_sum(place, leaves) or (len(leaves) < rank and is_sum(place, distinct[:rank]))):
            leaves.append(place)
    # Places with a case or two may be equal by chance.
    return [names[place] for place in order[::-1] if place not in leaves and counts[:, place].sum() > 2]


def times_over(series: Mapping[str, np.ndarray], name: str) -> int:
    """How many times the other places hold the cases of one, if they do so exactly. Otherwise 0."""
    counts, place = _per_report(series), list(series).index(name)
    whole, others = counts[:, place], np.delete(counts, place, axis=1)
    times = round(others.sum() / whole.sum()) if _evidence(whole) > _DOUBT else 0
    if not (times and _add_up(whole, others / times)):
        return 0
    copies = np.isclose(others, whole[:, None])[whole != 0].sum(axis=0) > np.count_nonzero(whole) / 2
    return 0 if copies.any() else times


def differ_by_chance(whole: np.ndarray, added: np.ndarray) -> bool:
    """Whether two series differ as independent counts of one size do: by twice their Poisson variance."""
    whole, added = _per_report({"whole": whole, "added": added}).T
    return bool(0.5 < np.square(whole - added * whole.sum() / added.sum()).sum() / whole.sum() < 5)


def _parts(whole: np.ndarray, smaller: np.ndarray) -> list[int]:
    """The columns that add up to `whole`, if any do. Least squares from 0 to 1 gives each a weight of 1."""
    fits_inside = np.maximum(smaller - whole[:, None], 0).sum(axis=0) < _SLACK * smaller.sum(axis=0)
    tried = np.flatnonzero(fits_inside)[:_MOST_PARTS]
    if len(tried) < 2 or np.maximum(whole - smaller[:, tried].sum(axis=1), 0).sum() > _SLACK * whole.sum():
        return []
    if _too_large(whole, smaller[:, tried]):
        return []
    # Imported here, since most files have too few places to need it and the import is slow.
    from scipy.optimize import lsq_linear

    deviation = np.sqrt(np.abs(whole) + 1)
    weights = lsq_linear(smaller[:, tried] / deviation[:, None], whole / deviation, (0, 1), "bvls").x
    parts = tried[weights > 0.5]
    # The more subsets there are to choose from, the more evidence it takes.
    believed = len(parts) > 1 and _evidence(whole) > math.log(math.comb(len(tried), len(parts))) + _DOUBT
    return parts.tolist() if believed and _add_up(whole, smaller[:, parts]) else []


def _too_large(whole: np.ndarray, columns: np.ndarray) -> bool:
    """Whether any two or more of the columns overshoot `whole` by more than `_add_up` allows."""
    ranked = np.partition(columns, 1, axis=1)
    least = ranked[:, :2].sum(axis=1) + np.minimum(ranked[:, 2:], 0).sum(axis=1)
    over = np.maximum(least - whole, 0)
    return not (_is_exact(whole, over) or _is_close(whole, over))


def _is_exact(whole: np.ndarray, misses: np.ndarray) -> bool:
    return bool(np.count_nonzero(np.abs(misses) > 1e-6) <= 0.1 * np.count_nonzero(whole))


def _is_close(whole: np.ndarray, misses: np.ndarray) -> bool:
    return misses @ misses < _SHARE_OF_CHANCE * whole.sum()


def _evidence(whole: np.ndarray) -> float:
    """Minus the log of the chance that an independent Poisson series of this size equals it on every day."""
    return float(np.log1p(4 * np.pi * np.abs(whole)).sum() / 2)


def _add_up(whole: np.ndarray, parts: np.ndarray) -> bool:
    """Exactly on most days. Whole counts of many parts may instead be far closer than chance."""
    misses = whole - parts.sum(axis=1)
    many = 4 <= parts.shape[1] <= len(whole) / 4 and (whole % 1 == 0).all()
    if not (_is_exact(whole, misses) or (many and _is_close(whole, misses))):
        return False
    # Multiples of one series add up in many ways, and so do its earlier and its later days.
    return bool(np.linalg.matrix_rank(parts) > 1 and ((parts > 0).sum(axis=1) > 1).any())


def _per_report(series: Mapping[str, np.ndarray]) -> np.ndarray:
    """By day and place. Running totals all look alike, so their rises are compared."""
    cells = np.array(list(series.values())).T
    rises = np.diff(carry_forward(cells), axis=0, prepend=0)
    fallen = -rises[rises < 0].sum()
    return rises if fallen < _SLACK * (rises.sum() + fallen) else np.nan_to_num(cells)
