"""What the last shares or concentrations will be once their revisions are in."""

import numpy as np
import pandas as pd
from scipy import stats

from pinn_sir.forecasting.quantiles import LEVELS, MEDIAN

# A reading counts as final once it has stood in this many later versions.
_OPEN_VERSIONS = 4
# Revisions are learned from at most this many dates: half a year of weeks.
_REMEMBERED = 26
# The prior deviation of a revision, in logs, which weighs as much as one that was seen. About what the
# COVID-19 hub's shares of emergency visits show.
_USUAL_REVISION = 0.05
# Revisions have rare large ones, so they follow Student's t with this many degrees of freedom.
_FREEDOM = 4


def revised_readings(versions: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """The `date`, `reported` value and `completeness` of each reading, and the quantiles of its final value.

    A reading is expected to be revised as the earlier ones were from the same age on. A date's value is the
    median over its sites and replicates, without the non-detects.
    """
    values = versions.groupby(["date", "as_of"])["value"].median().unstack().dropna(how="all")
    stood, dates = values.ffill(axis=1).to_numpy(), values.index
    first = np.isfinite(stood).argmax(axis=1)
    # The first version holds old dates too, and their age is not known.
    age = np.where(first > 0, stood.shape[1] - 1 - first, _OPEN_VERSIONS)
    shifts = np.zeros((len(dates), len(LEVELS)))
    for now in range(_OPEN_VERSIONS):
        older = np.flatnonzero((first > 0) & (age > now))[-_REMEMBERED:]
        with np.errstate(all="ignore"):
            revisions = np.log(stood[older, -1] / stood[older, first[older] + now])
        revisions = revisions[np.isfinite(revisions)]
        centre = np.median(revisions) if len(revisions) else 0.0
        # The mean size of that t distribution is its scale.
        scale = np.append(np.abs(revisions - centre), _USUAL_REVISION).mean()
        shifts[age == now] = stats.t.ppf(LEVELS, _FREEDOM, centre, scale)
    reports = {"date": dates, "reported": stood[:, -1], "completeness": np.exp(-shifts[:, MEDIAN])}
    return pd.DataFrame(reports), stood[:, -1:] * np.exp(shifts)
