"""What in a series of readings would mislead a fit."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

# A leap is measured from this many readings before it.
_READINGS_BEFORE = 4
# The factor that no epidemic makes between two readings, and for how many it must last. Omicron's shares
# rose about fourfold a week. A single stray concentration is allowed for by its heavy-tailed errors.
_LEAPS = {"share": (10, 1), "concentration": (50, 3)}
# The log10 of copies in a litre lies in this range, and varies by less than this factor.
_LOGARITHMS = (2, 8)
_LOGARITHMS_FACTOR = 2
# A share rests on a floor if it stays this many days within this factor of its lowest level,
_FLOOR_DAYS = 56
_FLOOR_FACTOR = 1.25
# and is this many times as high at another time. The trough between two waves is shorter.
_PEAK_FACTOR = 2


def doubts(name: str, rows: pd.DataFrame) -> Iterator[str]:
    """Warnings about the readings of a share or a concentration."""
    measured = rows[rows.value > 0]
    yield from _leap(name, measured)
    low, high = measured.value.min(), measured.value.max()
    narrow = _LOGARITHMS[0] < low < high < min(_LOGARITHMS[1], _LOGARITHMS_FACTOR * low)
    if name == "concentration" and narrow:
        yield (
            f"The concentration stays between {low:.3g} and {high:.3g}, as logarithms would, and these would "
            'hold R_t near 1. If they are, put "log10" in the header.'
        )
    spans = rows.groupby("site").date.agg(["min", "max"]).sort_values("min")
    if len(late := spans[spans["min"] > spans["max"].cummax().shift()]):
        yield (
            f'Site "{late.index[0]}" begins on {late["min"].iloc[0]:%Y-%m-%d}, after all earlier sites have '
            "ended. Its scale cannot be told from a change in infections, so R_t is in doubt around that day."
        )


def floor_of(shares: pd.DataFrame) -> float | None:
    """The level at which a share rests outside its waves, if it does. That may be all from other causes."""
    level = shares.set_index("date").value.rolling("21D", center=True).median()
    low = (level <= _FLOOR_FACTOR * level.min()).to_numpy()
    longest = np.bincount((~low).cumsum(), shares.days * low).max()
    rests = longest >= _FLOOR_DAYS and level.max() > _PEAK_FACTOR * level.min() > 0
    return float(level[low].median()) if rests else None


def _leap(name: str, rows: pd.DataFrame) -> Iterator[str]:
    """The last change that looks like a typing error or another unit."""
    factor, lasting = _LEAPS[name]
    values = rows.groupby(["site", "date"]).value.median()
    if len(values) < _READINGS_BEFORE + lasting:
        return
    windows = np.lib.stride_tricks.sliding_window_view(values.to_numpy(), _READINGS_BEFORE + lasting)
    before, after = np.hsplit(windows, [_READINGS_BEFORE])
    leaps = (after.min(1) > factor * before.max(1)) | (factor * after.max(1) < before.min(1))
    sites = values.index.codes[0]
    if len(found := np.flatnonzero(leaps & (sites[: len(windows)] == sites[-len(windows) :]))):
        site, date = values.index[found[-1] + _READINGS_BEFORE]
        yield (
            f"The {name}{site and f' at {site}'} leaps from {before[found[-1], -1]:.3g} to "
            f"{after[found[-1], 0]:.3g} on {date:%Y-%m-%d}, and the fit takes that for transmission. "
            "If it is mistyped, or the unit or the method changed, correct the file."
        )
