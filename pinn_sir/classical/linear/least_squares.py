"""Least squares on a daily series, with collinear columns named and intervals that allow for memory."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pinn_sir.classical.linear.design import INTERCEPT
from pinn_sir.classical.linear.error_model import half_widths

# A column is a copy if the earlier ones leave less than this share of its spread unexplained.
_COPY = 1e-7


@dataclass(frozen=True)
class LinearFit:
    """`coefficients` is indexed by term. `copies` maps each column left out to those that it is made of."""

    coefficients: pd.DataFrame
    copies: dict[str, list[str]]

    def predict(self, terms: pd.DataFrame) -> pd.Series:
        values = self.coefficients["value"].dropna()
        return terms.assign(**{INTERCEPT: 1.0})[values.index] @ values


def least_squares(target: pd.Series, terms: pd.DataFrame) -> LinearFit:
    """Both are indexed by rising dates, which may have gaps."""
    copies = _copies(terms)
    used = terms.drop(columns=list(copies))
    mean, spread = used.mean().to_numpy(), used.std(ddof=0).to_numpy()
    design = np.column_stack([np.ones(len(used)), (used.to_numpy() - mean) / spread])
    inverse = np.linalg.pinv(design)
    residuals = target.to_numpy() - design @ (inverse @ target.to_numpy())
    # Each coefficient, in the columns' own units, is a row of these weights times the target.
    weights = inverse / np.r_[1, spread][:, None]
    weights[0] -= mean @ weights[1:]
    values = weights @ target.to_numpy()
    reach = half_widths(weights, residuals, design)
    table = pd.DataFrame(
        {
            "value": values,
            "q05": values - reach,
            "q95": values + reach,
            "standardised": np.r_[np.nan, values[1:] * spread / target.std(ddof=0)],
            "vif": np.r_[np.nan, len(used) * (inverse[1:] ** 2).sum(axis=1)],
        },
        [INTERCEPT, *used.columns],
    )
    return LinearFit(table.reindex([INTERCEPT, *terms.columns]), copies)


def _copies(terms: pd.DataFrame) -> dict[str, list[str]]:
    """The columns that earlier ones and a constant add up to. A constant column is made of none."""
    kept: dict[str, np.ndarray] = {}
    copies: dict[str, list[str]] = {}
    for name, column in terms.items():
        centred = (column - column.mean()).to_numpy()
        if np.ptp(centred) <= 1e-12 * column.abs().max():
            copies[name] = []
            continue
        unit = centred / np.linalg.norm(centred)
        earlier = np.array(list(kept.values())).reshape(len(kept), len(unit)).T
        shares = np.linalg.lstsq(earlier, unit)[0]
        if np.linalg.norm(unit - earlier @ shares) < _COPY:
            copies[name] = [other for other, share in zip(kept, shares, strict=True) if abs(share) > _COPY]
        else:
            kept[name] = unit
    return copies
