"""A known epidemic, and the many ways in which people write one down."""

import csv
import io
from datetime import datetime

import numpy as np
import pandas as pd

SERIES = ["confirmed", "recovered", "deaths", "active"]
DATE_STYLES = [
    *("%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y", "%d-%m-%y", "%Y%m%d", "%d%b%Y"),
    *("%d %B %Y", "%b %d, %Y", "%A, %d %B %Y", "%d-%b-%y", "%Y-%m-%dT18:00:00", "%Y-%m-%d 23:30:00+09:00"),
    *("%m/%d/%Y 5:00 PM", "%Y. %m. %d.", "serial"),
]
HEADERS = {
    "date": ["date", "Date", " DATE ", "Report Date", "dateRep"],
    "confirmed": ["confirmed", "Total Cases", "cumulative_cases", "cases", "CumCases", "Positive"],
    "recovered": ["recovered", "Recoveries", "total_recovered", "Discharged"],
    "deaths": ["deaths", "Total deaths", "Deceased", "cumulative-deaths"],
}
DAILY_HEADERS = {
    "confirmed": ["new_cases", "Daily Cases", "cases", "newCases"],
    "recovered": ["new_recovered", "Daily recoveries", "recovered"],
    "deaths": ["new_deaths", "daily deaths", "deaths"],
}


def epidemic(seed=0, days=70, size=900, start="2020-02-20"):
    """Cumulative counts of one noisy wave, with cases and recoveries from the first day."""
    random = np.random.default_rng(seed)
    wave = size * (0.03 + np.exp(-(((np.arange(days) - 0.45 * days) / (0.2 * days)) ** 2)))
    new = random.poisson(wave) + 1
    recovered, deaths, active = np.zeros(days, int), np.zeros(days, int), 0
    for day in range(days):
        active += new[day]
        recovered[day] = random.binomial(active, 0.08)
        deaths[day] = random.binomial(active - recovered[day], 0.005)
        active -= recovered[day] + deaths[day]
    counts = {"confirmed": new.cumsum(), "recovered": recovered.cumsum(), "deaths": deaths.cumsum()}
    return pd.DataFrame({"date": pd.date_range(start, periods=days), **counts})


def per_report(table):
    counts = table.drop(columns="date")
    return table.assign(**counts.diff().fillna(counts).astype(int))


def assert_reads_as(cases, truth):
    """The cases hold the truth on its dates, and nothing on any other."""
    expected = truth.set_index("date").asfreq("D").astype(float)
    if {"confirmed", "recovered"} <= set(expected):
        expected["active"] = expected.confirmed - expected.recovered - expected.get("deaths", 0)
    assert list(cases.dates) == list(expected.index)
    np.testing.assert_allclose(cases.table[SERIES], expected.reindex(columns=SERIES))


def write_in_random_form(truth, folder, random):
    """Write `truth` with a random choice of each habit, and return the path."""

    def pick(options):
        return options[random.integers(len(options))]

    daily = random.random() < 0.3
    table = per_report(truth) if daily else truth
    names = {name: pick((HEADERS | DAILY_HEADERS if daily else HEADERS)[name]) for name in table}
    style, separator = pick(DATE_STYLES), pick([",", ";", "\t", "|"])
    thousands, decimals = pick(
        [("", ""), (",", ""), (".", ""), (" ", ""), ("'", ""), (",", ".0"), (".", ",00")]
    )
    order = list(random.permutation(list(table)))
    rows = [
        [
            _date(row[name], style) if name == "date" else f"{row[name]:,}".replace(",", thousands) + decimals
            for name in order
        ]
        for row in table.to_dict("records")
    ]
    rows += [pick(rows) for _ in range(pick([0, 0, 3]))]
    rows = pick([rows, rows[::-1], [rows[position] for position in random.permutation(len(rows))]])
    rows.insert(random.integers(len(rows)), pick([[], [""] * len(order)]))
    encoding, title = pick(
        [
            *(
                ("utf-8", "Cas signalés"),
                ("utf-8-sig", "Fälle"),
                ("utf-16", "感染者数"),
                ("utf-16-le", "Cases"),
            ),
            *(
                ("cp1252", "Santé publique"),
                ("cp932", "新型コロナウイルス感染者"),
                ("cp949", "코로나 확진자 현황"),
            ),
        ]
    )
    above = pick([[], [[title]], [[title], ["Updated", "2020-06-01"], []]])
    below = pick([[], [[], ["Source: Ministry of Health, 2020"]], [["* provisional"]]])
    margin = pick([[], [""]])
    text = io.StringIO()
    quoting = pick([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=pick(["\n", "\r\n", "\r"]))
    body = [[*margin, *row, *margin] for row in ([names[name] for name in order], *rows)]
    writer.writerows([*above, *body, *below])
    path = folder / pick(["cases.csv", "data.txt", "série (1).tsv"])
    path.write_bytes(text.getvalue().encode(encoding))
    return path


def _date(day, style):
    return str((day - datetime(1899, 12, 30)).days) if style == "serial" else day.strftime(style)
