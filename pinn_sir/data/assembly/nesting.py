"""Find the places whose rows are sums of other places' rows, such as continents beside their countries."""

import re
from collections.abc import Mapping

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
_MOST_PARTS, _MOST_DAYS = 400, 600
# Fewer cases than this could add up by chance.
_FEWEST_CASES = 50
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
    counts, names = _per_report(series), np.array(list(series), dtype=object)
    levels = [np.array([kinds[name] == kind for name in names]) for kind in dict.fromkeys(kinds.values())]
    totals = [counts[:, level].sum(axis=1) for level in levels]
    whole = max(totals, key=np.sum)
    complete = [
        list(names[level])
        for level, total in zip(levels, totals, strict=True)
        if np.abs(total - whole).sum() <= _SLACK * whole.sum()
    ]
    return sorted(complete, key=len)


def sums_of_others(series: Mapping[str, np.ndarray]) -> list[str]:
    """The places to leave out, so that the rest count each case once."""
    names, counts = list(series), _per_report(series)
    order = np.argsort(-counts.sum(axis=0), kind="stable")
    sums, copies = [], []
    for rank, place in enumerate(order[:-1]):
        if (rank == _LARGEST_TRIED and not sums) or counts[:, place].sum() < _FEWEST_CASES:
            break
        # A province with one laboratory equals it.
        if np.array_equal(counts[:, place], counts[:, order[rank + 1]]):
            copies.append(names[place])
            continue
        known = np.flatnonzero(np.isfinite(series[names[place]]) & (counts[:, place] != 0))
        days = known[:: len(known) // _MOST_DAYS + 1]
        if _is_sum(counts[days, place], counts[np.ix_(days, order[rank + 1 :])]):
            sums.append(names[place])
    return sums + copies if sums else []


def times_over(whole: np.ndarray, others: np.ndarray) -> int:
    """How many times the `others` hold the `whole`, if they do so exactly. Otherwise 0."""
    times = round(others.sum() / whole.sum()) if whole.sum() >= _FEWEST_CASES and len(whole) > 4 else 0
    return (
        times
        if times
        and _agree(whole, others.sum(axis=1) / times, others.shape[1])
        and np.linalg.matrix_rank(others) > 1
        else 0
    )


def _is_sum(whole: np.ndarray, smaller: np.ndarray) -> bool:
    """Non-negative least squares gives each true part a weight of 1, and every other place 0."""
    fits_inside = np.maximum(smaller - whole[:, None], 0).sum(axis=0) < _SLACK * smaller.sum(axis=0)
    smaller = smaller[:, fits_inside][:, :_MOST_PARTS]
    if smaller.shape[1] < 2 or np.maximum(whole - smaller.sum(axis=1), 0).sum() > _SLACK * whole.sum():
        return False
    # Imported here, since most files have too few places to need it and the import is slow.
    from scipy.optimize import nnls

    deviation = np.sqrt(np.abs(whole) + 1)
    try:
        parts = smaller[:, nnls(smaller / deviation[:, None], whole / deviation)[0] > 0.5]
    except (RuntimeError, np.linalg.LinAlgError):
        return False
    # With nearly as many parts as days, any series could be pieced together.
    return 2 <= parts.shape[1] <= len(whole) / 2 and times_over(whole, parts) == 1


def _agree(whole: np.ndarray, added: np.ndarray, parts: int) -> bool:
    """Exactly on most days. Whole counts of many parts may instead be far closer than chance."""
    misses = whole - added
    close = parts >= 4 and (whole % 1 == 0).all() and misses @ misses < _SHARE_OF_CHANCE * whole.sum()
    return bool(close or np.mean(np.abs(misses[whole != 0]) < 1e-6) >= 0.8)


def _per_report(series: Mapping[str, np.ndarray]) -> np.ndarray:
    """By day and place. Running totals all look alike, so their rises are compared."""
    cells = np.array(list(series.values())).T
    rises = np.diff(carry_forward(cells), axis=0, prepend=0)
    return rises if -rises[rises < 0].sum() < _SLACK * rises[rises > 0].sum() else np.nan_to_num(cells)
