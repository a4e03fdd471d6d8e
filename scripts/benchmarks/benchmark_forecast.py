"""Backtest the forecasters on JHU countries, and time an origin against the fit that it makes.

python benchmark_forecast.py                      the cost of an origin
python benchmark_forecast.py --countries tuning   the eight countries that the defaults come from
python benchmark_forecast.py --countries test     ten other countries
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
from _timing import median_seconds
from threadpoolctl import threadpool_limits

import pinn_sir
from pinn_sir.forecasting.forecasters.catalogue import DEFAULT, FORECASTERS
from pinn_sir.forecasting.origin import OriginSettings

COUNTRIES = {
    "tuning": ["Japan", "Korea, South", "Italy", "Germany", "Poland", "India", "Chile", "South Africa"],
    "test": [
        *("US", "Canada", "Brazil", "Argentina", "United Kingdom"),
        *("Spain", "Netherlands", "Czechia", "Indonesia", "Kenya"),
    ],
}
RATES = {"gamma": 0.2}
FIRST_ORIGIN, LAST_ORIGIN = "2020-07-04", "2021-07-03"


def country_scores(country: str, first_origin: str) -> pd.DataFrame:
    scores = pinn_sir.backtest(
        pinn_sir.read_cases("jhu", region=country),
        rates=RATES,
        first_origin=first_origin,
        last_origin=LAST_ORIGIN,
        against=list(FORECASTERS),
    ).scores
    scores = scores[scores["horizon"] % 7 == 0].assign(location=country)
    trend = scores.loc[scores["model_id"] == "trend", ["target", "horizon", "wis"]]
    paired = scores.merge(trend, on=["target", "horizon"], suffixes=("", "_trend"))
    return paired.assign(to_trend=paired["wis"] / paired["wis_trend"].where(paired["wis_trend"] > 0))


def report_accuracy(countries: list[str], first_origin: str) -> None:
    scores = pd.concat([country_scores(country, first_origin) for country in countries])

    def geometric(values: pd.Series) -> float:
        return np.exp(np.log(values[values > 0]).mean())

    means = scores.groupby(["target", "model_id", "horizon"]).agg(
        to_baseline=("relative_wis", geometric),
        to_trend=("to_trend", geometric),
        coverage_50=("coverage_50", "mean"),
        coverage_90=("coverage_90", "mean"),
    )
    print("WIS ratios as geometric means over countries, and coverage, by days ahead")
    print(means.unstack("horizon").round(3).to_string())
    default = scores[(scores["model_id"] == DEFAULT) & (scores["target"] == "weekly_cases")]
    print(f"\nweekly_cases of {DEFAULT}, by country")
    by_country = default.pivot(index="location", columns="horizon", values=["to_trend", "coverage_90"])
    print(by_country.round(2).to_string())


def report_cost(repeats: int) -> None:
    """The same last days of Italy, behind a short and a long history."""
    whole = pinn_sir.read_cases("italy", end="2024-10-01")
    window = whole.between(whole.dates[-OriginSettings.window - 1], None)
    histories = [pinn_sir.read_cases("italy", start="2024-07-01", end="2024-10-01"), whole]
    jobs = [partial(pinn_sir.forecast, cases, rates=RATES, origin="2024-10-01") for cases in histories]
    with threadpool_limits(1):
        fit, *origins = median_seconds([partial(pinn_sir.fit, window, rates=RATES), *jobs], repeats)
    print(f"Count fit of the last {len(window.dates)} days: {fit:.3f} s")
    for cases, origin in zip(histories, origins, strict=True):
        print(f"An origin after {len(cases.dates)} days: {origin:.3f} s, {origin / fit:.2f} times that fit")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--countries", choices=COUNTRIES, help="measure accuracy in place of cost")
    parser.add_argument("--quick", action="store_true", help="a few seconds: one country and two origins")
    arguments = parser.parse_args()
    if arguments.countries is None:
        report_cost(repeats=1 if arguments.quick else 15)
    elif arguments.quick:
        report_accuracy(COUNTRIES[arguments.countries][:1], "2021-06-26")
    else:
        report_accuracy(COUNTRIES[arguments.countries], FIRST_ORIGIN)


if __name__ == "__main__":
    main()
