"""Simulated epidemics with a known R_t, and lapses in their reporting."""

import numpy as np
import pandas as pd
from scipy.stats import gamma

GENERATION = {"mean": 5, "sd": 2}
WEEKDAYS = np.array([1.15, 1.2, 1.1, 1.1, 1.05, 0.8, 0.6])
FAMILIES = ("steady", "waves", "rough", "steps")
DAILY = ("silence", "dip", "past dip", "catch-up", "closure", "backlog", "last backlog")
WEEKLY = ("silence", "dip", "past dip", "catch-up", "last backlog")
BY_REPORT_DATE = ("outage", "past outage", "outage, caught up", "stray date")


def true_r(family, days, rng):
    day = np.arange(days)
    if family == "waves":
        return np.exp(
            rng.uniform(0.25, 0.45) * np.sin(2 * np.pi * day / rng.uniform(16, 30) + rng.uniform(0, 7))
        )
    if family == "rough":
        return np.exp(np.convolve(rng.normal(0, 0.07, days), 0.93**day)[:days])
    if family == "steps":
        return np.where(np.searchsorted(rng.integers(18, 28, days).cumsum(), day) % 2, 0.75, 1.35)
    return np.full(days, rng.choice([0.92, 1.0, 1.12]))


def epidemic(r, size, rng):
    """Daily cases, about `size` a day near the end. Half have a weekday pattern, and half extra noise."""
    interval = np.diff(gamma.cdf(np.arange(0.5, 20), 6.25, scale=0.8))
    infections = [1.0] * len(interval)
    for value in r:
        infections.append(value * interval @ infections[: -len(interval) - 1 : -1] / interval.sum())
    mean = np.array(infections[len(interval) :])
    mean *= size / mean[-14:].mean() * (np.resize(WEEKDAYS, len(r)) if rng.random() < 0.5 else 1)
    return rng.poisson(mean * (rng.gamma(50, 1 / 50, len(r)) if rng.random() < 0.5 else 1))


def table_of(counts, step=1):
    dates = pd.date_range("2024-01-01", periods=len(counts), freq=f"{step}D")
    return pd.DataFrame({"date": dates, "new_cases": counts})


def by_week(counts):
    return counts[len(counts) % 7 :].reshape(-1, 7).sum(axis=1)


def spoil(counts, kind, step, rng):
    """The table of daily (`step` 1) or weekly counts with a lapse near its end."""
    if kind in BY_REPORT_DATE:
        return _with_report_dates(counts, kind, rng)
    counts = by_week(counts) if step == 7 else counts.copy()
    if kind == "none":
        return table_of(counts, step)
    length, after = (1, 1) if step == 7 else (rng.integers(2, 6), rng.integers(1, 4))
    if kind in ("silence", "dip"):
        length, after = length * (rng.integers(1, 5) if kind == "silence" else 1), 0
    run = slice(len(counts) - after - length, len(counts) - after)
    if "backlog" in kind:
        day = len(counts) - (1 if kind == "last backlog" else rng.integers(4, 9))
        run, share = slice(day - 56 // step, day), rng.uniform(0.12, 0.3)
    else:
        share = 1 if kind in ("silence", "closure") else rng.uniform(0.5, 0.75)
    held = rng.binomial(counts[run], share)
    counts[run] -= held
    if "backlog" in kind:
        counts[run.stop] += held.sum()
    elif kind == "catch-up":
        counts[run.stop :] += rng.multinomial(held.sum(), np.full(after, 1 / after))
    return table_of(counts, step)


def _with_report_dates(counts, kind, rng):
    day = np.repeat(np.arange(len(counts)), counts)
    known, last = day + rng.geometric(0.3, len(day)) - 1, len(counts) - 1
    if "outage" in kind:
        stop = last - (0 if kind == "outage" else rng.integers(1, 4))
        length, left = rng.integers(2, 6), rng.choice([0.02, 0.3])
        held = (known > stop - length) & (known <= stop) & (rng.random(len(day)) > left)
        known[held] = stop + (1 if kind.endswith("caught up") else rng.geometric(0.1, held.sum()))
    day, known = day[known <= last], known[known <= last]
    if kind == "stray date":
        known[rng.integers(len(known))] = last + rng.choice([3, 10, 30, 365])
    dates = {"date": day, "report_date": known}
    cases = pd.DataFrame(
        {name: pd.Timestamp("2024-01-01") + pd.to_timedelta(x, "D") for name, x in dates.items()}
    )
    return cases.value_counts(sort=False).reset_index(name="new_cases")
