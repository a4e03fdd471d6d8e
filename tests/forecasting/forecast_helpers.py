"""Made-up epidemics, and what every forecast table must satisfy."""

import numpy as np
import pandas as pd

import pinn_sir
import pinn_sir.forecasting.plan  # It reads the keywords of `fit`, before any test replaces that.

GAMMA = {"gamma": 0.2}
KEYS = ["model_id", "reference_date", "target", "horizon"]


def frame_of(daily, **columns):
    dates = pd.date_range("2021-01-04", periods=len(daily))
    return pd.DataFrame({"date": dates, "confirmed": np.cumsum(daily), **columns})


def cases_of(daily, population=1e8, **columns):
    return pinn_sir.read_cases(frame_of(daily, **columns), population=population)


def wave(days, size=300, seed=0):
    return np.random.default_rng(seed).poisson(size * np.exp(np.sin(np.arange(days) / 18)))


def assert_sound(table):
    quantiles = table.pivot(index=KEYS, columns="output_type_id", values="value").to_numpy()
    assert quantiles.shape[1] == 23
    assert np.isfinite(quantiles).all()
    assert (quantiles >= 0).all()
    assert (np.diff(quantiles, axis=1) >= 0).all()
