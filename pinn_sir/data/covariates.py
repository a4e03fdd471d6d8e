"""Read other daily series, such as stringency, tests or mobility, to set beside the cases."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from pinn_sir.data.download import fetch
from pinn_sir.data.sources import SOURCES, STRINGENCY, source_files


def read_covariates(source: Any, names: Sequence[str] | None = None, **options: Any) -> pd.DataFrame:
    """Numeric columns by date, a row for every calendar day, NaN where unknown.

    `source` is a path, a DataFrame, a data set's name, or `oxcgrt`, whose one column is `stringency`.
    `names` picks columns; the default is all that hold numbers. A wide file's column is named after the file.
    The options are the `data.*` keys that say how to read a file: `region`, `columns={"date": ...}`, `sheet`,
    `date_format` and so on.
    """
    if isinstance(source, str) and source == "oxcgrt":
        wide = pd.read_csv(fetch(STRINGENCY)[0])
        row = wide[(wide.CountryName == options["region"]) & (wide.Jurisdiction == "NAT_TOTAL")].iloc[0, 7:]
        dates = pd.to_datetime(row.index, format="%d%b%Y").rename("date")
        return pd.DataFrame({"stringency": row.to_numpy(float)}, dates)
    if not isinstance(source, pd.DataFrame):
        source = pd.read_csv(source_files(source)[0] if source in SOURCES else source)
    source = source.rename(columns={"Date": "date"})
    table = source.groupby(pd.to_datetime(source.date)).sum(numeric_only=True, min_count=1).asfreq("D")
    return table[list(names)] if names else table
