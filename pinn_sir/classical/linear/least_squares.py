"""Least squares on a daily series, with collinear columns named and intervals that allow for memory."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.fft import dct
from scipy.signal import lfilter
from scipy.special import softmax, stdtrit

from pinn_sir.classical.linear.design import INTERCEPT

# A column is a copy if the earlier ones leave less than this share of its spread unexplained.
_COPY = 1e-7
_MEMORIES = 60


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
    values, days = weights @ target.to_numpy(), (target.index - target.index[0]).days.to_numpy()
    reach = np.maximum(_cosine_reach(weights, residuals), _memory_reach(weights, residuals, design, days))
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


def _cosine_reach(weights: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Half a 90% interval from the slowest cosine waves in the scores, whatever the errors' pattern and size.

    This equal-weighted cosine estimate is too narrow when the errors' memory is long beside the series.
    """
    count = len(residuals)
    waves = max(1, int(0.4 * count ** (2 / 3)))
    slowest = dct(weights * residuals, norm="ortho")[:, 1 : waves + 1]
    return stdtrit(waves, 0.95) * np.sqrt(count * (slowest**2).mean(axis=1))


def _memory_reach(
    weights: np.ndarray, residuals: np.ndarray, design: np.ndarray, days: np.ndarray
) -> np.ndarray:
    """Half a 90% interval under AR(1) errors, averaged over their correlation by restricted likelihood."""
    gaps, freedom = np.diff(days), len(days) - design.shape[1]
    daily = np.zeros((len(weights), days[-1] + 1))
    daily[:, days] = weights
    memories = np.geomspace(gaps.min() / 5, 2 * days[-1], _MEMORIES)
    log_likelihoods, variances = [], []
    for correlation in np.exp(-1 / memories):
        carried = correlation ** gaps[:, None]
        rows, fresh = np.column_stack([design, residuals]), np.sqrt(1 - carried**2)
        whitened = np.vstack([rows[0], (rows[1:] - carried * rows[:-1]) / fresh])
        diagonal = np.abs(np.diag(np.linalg.qr(whitened, mode="r"))).clip(1e-150)
        log_likelihoods.append(
            -np.log(fresh).sum() - np.log(diagonal[:-1]).sum() - freedom * np.log(diagonal[-1])
        )
        echoed = lfilter([1], [1, -correlation], daily)
        variances.append(diagonal[-1] ** 2 / freedom * (daily * (2 * echoed - daily)).sum(axis=1))
    return stdtrit(freedom, 0.95) * np.sqrt(softmax(log_likelihoods) @ np.array(variances))
