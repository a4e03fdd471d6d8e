"""Work out how many days each per-report count covers, and which days no report covers."""

import numpy as np

_WEEK = 7
# Gaps rarer than this are missed reports, whatever the counts after them.
_RARE = 0.1


def days_covered(counts: np.ndarray, most: int | None) -> np.ndarray:
    """For each report but the first, the days that it covers. `counts` is NaN on days without a report."""
    days = np.flatnonzero(np.isfinite(counts))
    gaps = np.diff(days)
    if most is not None or len(gaps) == 0:
        return np.minimum(gaps, most or 1)
    rhythm = np.minimum(_rhythm(gaps), gaps)
    # A month's or a shifted week's extra day or two is no missed report.
    longer = (gaps > rhythm) & ((rhythm < _WEEK) | (gaps >= 1.75 * rhythm))
    if not longer.any():
        return gaps
    covered = np.where(longer, rhythm, gaps)
    rare = longer.mean() < _RARE or longer.sum() < 3
    if rare and (rhythm == gaps).mean() >= 0.5:
        return covered
    reported = np.maximum(counts[days[1:]], 0)
    ends = days[1:]
    return covered if _roughness(reported, covered, ends) < _roughness(reported, gaps, ends) else gaps


def _rhythm(gaps: np.ndarray) -> np.ndarray:
    """The usual gap around each report: the commonest, or another once it has held three times running."""
    usual = int(np.bincount(gaps).argmax())
    rhythm = np.full(len(gaps), usual)
    same = np.flatnonzero((gaps[2:] == gaps[1:-1]) & (gaps[2:] == gaps[:-2]))
    steady = [start for start in same if gaps[start] >= _WEEK or gaps[start] in (1, usual)]
    for number, start in enumerate(steady):
        rhythm[start if number else 0 :] = gaps[start]
    return rhythm


def _roughness(counts: np.ndarray, covered: np.ndarray, ends: np.ndarray) -> float:
    """How unevenly the daily rate runs, if each count covers that many days."""
    rates, middles = np.log((counts + 0.5) / covered), ends - (covered - 1) / 2
    between = (middles[1:-1] - middles[:-2]) / (middles[2:] - middles[:-2])
    expected = rates[:-2] + between * (rates[2:] - rates[:-2])
    return float(np.square(rates[1:-1] - expected).sum())
