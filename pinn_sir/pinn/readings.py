"""Shares and concentrations as series of a fit. They follow the infections, on a scale that is not known."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from pinn_sir.data.cases import Cases, Increments
from pinn_sir.data.measurements.checks import floor_of
from pinn_sir.errors import InputError
from pinn_sir.observation.chain import Observation
from pinn_sir.observation.completeness import Completeness
from pinn_sir.observation.likelihoods.base import Likelihood
from pinn_sir.observation.likelihoods.concentration import Concentration, log_readings
from pinn_sir.observation.likelihoods.share import Share
from pinn_sir.observation.reports import FEWEST_REPORTS, Reports
from pinn_sir.pinn.settings import LossSettings

# Days from infection to shedding, where none are given: about those of SARS-CoV-2.
_USUAL_SHEDDING = Observation(7.0, 4.0)
# Readings alone are fitted as if so many were infected on an average day. It sets only the prior of chance.
_NOMINAL_INFECTIONS = 1000
# An expected revision of more than this part of a reading gets a note.
_NOTABLE_REVISION = 0.01


def reading_reports(cases: Cases, name: str) -> Reports:
    """One for each date. Like a count, its value is a sum over its days."""
    readings = cases.as_revised().readings[name]
    values = readings["value"]
    if name == "concentration":
        logs, offsets = log_readings(readings)
        values = pd.Series(logs - offsets, readings.index)
    dates = readings.assign(value=values).groupby("date").agg({"days": "max", "value": "mean"})
    end, means = (dates.index - cases.dates[0]).days.to_numpy(), dates["value"].to_numpy()
    days = dates["days"].to_numpy(int)
    periods = Increments(end - days, end, days * (np.exp(means) if name == "concentration" else means))
    return Reports(periods, Completeness.from_shares([], pd.DatetimeIndex(dates.index)))


def reading_likelihood(cases: Cases, name: str, reports: Reports) -> Callable[[], Likelihood]:
    readings = cases.as_revised().readings[name]
    if name == "concentration":
        return partial(Concentration, readings)
    return partial(Share, reports, cases.dates[0].weekday(), readings, cases.readings_step[name])


def choose_readings(
    cases: Cases,
    loss: LossSettings,
    counts: tuple[Observation, float] | None,
    notes: list[str],
    warnings: list[str],
) -> dict[str, Observation]:
    """`counts` is how the main count is reported, if there is one, and its mean a day."""
    observed, infections = {}, counts[1] / counts[0].fraction if counts else _NOMINAL_INFECTIONS
    for name, readings in cases.readings.items():
        if readings["date"].nunique() < FEWEST_REPORTS or not (readings["value"] > 0).any():
            cause = f"{cases.name}: the {name} needs {FEWEST_REPORTS} dates, and some readings above zero"
            if not counts and len(cases.readings) == 1:
                raise InputError(f"{cause}. Give more days, or widen data.start and data.end.")
            warnings.append(f"{cause}, so it is not fitted.")
            continue
        start, end, sums = reading_reports(cases, name).periods
        factors = (cases.as_revised().readings[name]["value"] / readings["value"]).dropna()
        if abs(factors.iloc[-1] - 1) > _NOTABLE_REVISION:
            notes.append(
                f"The last {name} is multiplied by {factors.iloc[-1]:.2f}, as earlier ones were revised."
            )
        if name == "share":
            _check_background(readings, loss.series[name].background, notes)
        delay = _delay(name, loss, counts[0] if counts else None, notes, warnings)
        observed[name] = replace(
            delay, fraction=sums.sum() / (end - start).sum() / infections, from_infection=True
        )
    if observed and not counts:
        notes.append(
            f"The {' and '.join(observed)} cannot tell how many are infected, so no people are shown."
        )
    return observed


def _check_background(shares: pd.DataFrame, given: float | None, notes: list[str]) -> None:
    """The shares cannot tell a large background from a slow epidemic, so the assumption is stated."""
    key = "loss.series.share.background"
    if given is None and not floor_of(shares):
        notes.append(
            "Other causes are taken to make up a small part of the lowest share. If they make up more, as "
            f"for influenza-like illness, R_t is further from 1 than shown. Give their level as {key}."
        )
    elif given and given > (highest := shares["value"].max()):
        raise InputError(
            f"{key} is {given:g}, but the highest share is {highest:g}. "
            "Give a lower level, and a percentage as a proportion: 0.015 for 1.5%."
        )


def _delay(
    name: str, loss: LossSettings, count: Observation | None, notes: list[str], warnings: list[str]
) -> Observation:
    keys, key = loss.series[name], f"loss.series.{name}.delay_mean"
    if keys.fraction or (not count and loss.reported_fraction < 1):
        raise InputError(
            f"The scale of a {name} is learned, so it takes no reported fraction. Leave "
            f"{f'loss.series.{name}.fraction' if keys.fraction else 'loss.reported_fraction'} out."
        )
    if keys.delay_mean is not None or keys.delay_pmf:
        delay = Observation.of(keys.delay_mean or 0.0, keys.delay_sd, keys.delay_pmf)
    elif not count and loss.delay_mean:
        delay = Observation(loss.delay_mean, loss.delay_sd)
    elif name == "concentration":
        delay = _USUAL_SHEDDING
        warnings.append(
            f"No shedding profile is given, so one of {delay.delay_mean:g} ± {delay.delay_sd:g} days from "
            f"infection is assumed, as for SARS-CoV-2. Set {key} and .delay_sd, or .delay_pmf."
        )
    else:
        delay = count or Observation()
        like = (
            "The share is taken to be delayed like the counts"
            if count
            else "The curves are dated like the share"
        )
        notes.append(f"{like}. To give its days from infection, set {key}.")
    if count and delay.delay_mean and not count.delay_mean:
        warnings.append(
            f"The {name} is dated from infection, but the counts have no delay, so the two may seem to "
            "disagree. Give theirs too, as in loss.delay_mean=5."
        )
    return delay
