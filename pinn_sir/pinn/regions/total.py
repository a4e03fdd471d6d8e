"""R_t of all regions together: their new infections over their infectivity."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pinn_sir.pinn.results.fitted import Fit
from pinn_sir.pinn.results.headline import R_COLUMNS
from pinn_sir.pinn.results.tables import daily_values

# The share of the infectivity that must be in regions whose data can tell, for the total to rest on data.
_ENOUGH = 0.5
# Days. After this long without reports, a region is no longer missed in the total.
_MISSED_DAYS = 28


def total_table(fits: Mapping[str, Fit], populations: Mapping[str, float]) -> pd.DataFrame:
    """The mean of the regions' R_t, weighted by their infectivity.

    The band is the same mean of their bands, as if all regions erred together. A region that failed its
    verification is left out, unless all did. So is one whose reporting lapsed, unless most have.
    """
    fits = {name: fit for name, fit in fits.items() if fit.passed} or fits
    each = {name: _days(fit, populations.get(name, 1)) for name, fit in fits.items()}
    days = pd.concat(each, axis=1, sort=True).swaplevel(axis=1)
    present, sound = days["r_effective"].notna(), days["infectivity"].notna()
    share = days["infectivity"].div(days["infectivity"].sum(axis=1), axis=0)
    # A region whose reports lapse or end keeps its last share for a while, however its fit runs on.
    kept = share.ffill(limit=_MISSED_DAYS).mask(sound).fillna(0)
    weight = share.mul((1 - kept.sum(axis=1)).clip(lower=0), axis=0).fillna(kept)

    def enough(regions: pd.DataFrame) -> pd.Series:
        return (weight * regions).sum(axis=1) > _ENOUGH * weight.sum(axis=1)

    counted = sound.where(enough(sound), present, axis=0)
    shares = (weight * counted).div((weight * counted).sum(axis=1), axis=0)
    table = pd.DataFrame({name: (days[name] * shares).sum(axis=1, min_count=1) for name in R_COLUMNS})
    table["rests_on_prior"] = (~enough(sound & (days["rests_on_prior"] == 0))).astype(int)
    table["regions"] = counted.sum(axis=1)
    return table.loc[: table.index[enough(present)][-1]].reset_index()


def _days(fit: Fit, population: float) -> pd.DataFrame:
    model, curves = fit.model, fit.curves().set_index("date")
    infected = np.sum(list(daily_values(fit.networks, names=model.active).values()), axis=0)
    if not fit.counts_people:
        # Readings tell no numbers, so every region is taken to have the same mean prevalence.
        infected *= population / infected.mean()
    infectivity = (infected * curves[model.rate_names[0]] / curves["r_td"]).fillna(0) + 1e-300
    if fit.lapse:
        infectivity.iloc[max(fit.dates.searchsorted(fit.lapse.since), 1) :] = np.nan
    return curves[[*R_COLUMNS, "rests_on_prior"]].assign(infectivity=infectivity)
