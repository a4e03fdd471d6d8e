"""From the counts as read to the counts as used."""

import numpy as np
import pandas as pd

from pinn_sir.data.repair_log import Repair


def repair(raw: pd.DataFrame, skipped: tuple[str, ...]) -> tuple[pd.DataFrame, tuple[Repair, ...]]:
    used = raw.copy()
    for name in ("confirmed", "recovered", "deaths"):
        values = raw[name].mask((raw[name] <= 0) & (raw[name].cummax() > 0))
        used[name] = values[::-1].cummin()[::-1]
    derived = (used.confirmed - used.recovered - used.deaths.fillna(0)).clip(lower=0)
    used["active"] = derived if derived.notna().any() else raw.active
    raw = raw.assign(active=raw.active.fillna(raw.confirmed - raw.recovered - raw.deaths.fillna(0)))
    return used.join(raw.add_suffix("_raw")).iloc[int(np.argmax((used > 0).any(axis=1))) :], ()
