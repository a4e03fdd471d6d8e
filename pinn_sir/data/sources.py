"""The data sets that have a name: bundled with the package, or downloaded from their publishers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import pandas as pd

from pinn_sir.data.download import Remote, fetch
from pinn_sir.data.text import Remarks
from pinn_sir.errors import InputError, unknown_name

DEFAULT = "south_korea"
_TABLES = Path(__file__).parent / "tables"
_GITHUB = "https://raw.githubusercontent.com"
_TAKAYA = f"{_GITHUB}/lisphilar/covid19-sir/main/data/japan"
# The ministry has replaced these files since; this is their archive of 1 November 2020.
_MHLW = f"{_GITHUB}/kaz-ogiwara/covid19/0c4b87e671fc30fa11cb750236dc3e56402cafc3/data"
_JHU = f"{_GITHUB}/CSSEGISandData/COVID-19/master/csse_covid_19_data"
_ITALY = f"{_GITHUB}/pcm-dpc/COVID-19/master/dati-andamento-nazionale"
_OXFORD = f"{_GITHUB}/OxCGRT/covid-policy-dataset/main/data/timeseries_indices"


@dataclass(frozen=True)
class Source:
    """Where a data set's files are, and the settings that hold for it unless the user gives others."""

    credit: str
    remotes: tuple[Remote, ...] = ()
    population: float | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    region: str | None = None
    end: str | None = None
    # Where to look a region's population up: within this country, or with "" in the whole world.
    regions_of: str | None = None
    remark: str | None = None


def _remotes(folder: str, address: str, *names: str) -> tuple[Remote, ...]:
    return tuple(Remote(f"{folder}/{name}", f"{address}/{name}") for name in names)


_KCDC = "Korea Centers for Disease Control and Prevention, as tabulated by the DS4C project"
_MINISTRY = "Ministry of Health, Labour and Welfare, Japan"
_JAPAN = f"Hirokazu Takaya, COVID-19 dataset in Japan (CC BY 4.0), from reports of the {_MINISTRY}"
_JAPAN_COLUMNS = {"confirmed": "Positive", "recovered": "Discharged", "deaths": "Fatal"}

SOURCES = {
    "south_korea": Source(_KCDC, population=51_470_000),
    "seoul": Source(_KCDC, population=9_776_000),
    "busan": Source(_KCDC, population=3_429_000),
    "daegu": Source(_KCDC, population=2_465_000),
    "boarding_school": Source("British Medical Journal 1:587, 1978", population=763),
    "japan_early": Source(_MINISTRY, population=126_800_000),
    "japan": Source(
        _JAPAN,
        _remotes("japan", _TAKAYA, "covid_jpn_total.csv"),
        population=126_529_100,
        columns={"region": "Location", **_JAPAN_COLUMNS},
        region="all",
        end="2022-04-03",
    ),
    "japan_prefectures": Source(
        _JAPAN,
        _remotes("japan", _TAKAYA, "covid_jpn_prefecture.csv"),
        columns={"region": "Prefecture", **_JAPAN_COLUMNS},
        regions_of="Japan",
        remark="The prefectures' dates run one day earlier than those of data=japan, the national series.",
    ),
    "japan_mhlw": Source(
        f"{_MINISTRY}, as archived by Kazuki Ogiwara, Toyo Keizai Online",
        _remotes(
            "japan/mhlw_2020-10",
            _MHLW,
            *("pcr_positive_daily.csv", "recovery_total.csv", "death_total.csv", "cases_total.csv"),
        ),
        population=126_000_000,
        columns={
            "date": "日付",
            "new_cases": "PCR 検査陽性者数(単日)",
            "recovered": "退院、療養解除となった者",
            "deaths": "死亡者数",
            "active": "入院治療を要する者",
        },
    ),
    "italy": Source(
        "Presidenza del Consiglio dei Ministri, Dipartimento della Protezione Civile (CC BY 4.0)",
        _remotes("italy", _ITALY, "dpc-covid19-ita-andamento-nazionale.csv"),
        population=60_461_828,
        columns={
            "date": "data",
            "confirmed": "totale_casi",
            "recovered": "dimessi_guariti",
            "deaths": "deceduti",
            "active": "totale_positivi",
        },
    ),
    "jhu": Source(
        "Center for Systems Science and Engineering at Johns Hopkins University (CC BY 4.0); "
        "Dong, Du and Gardner, Lancet Infect Dis 20(5):533-534, 2020",
        _remotes(
            "jhu",
            f"{_JHU}/csse_covid_19_time_series",
            *(f"time_series_covid19_{series}_global.csv" for series in ("confirmed", "recovered", "deaths")),
        ),
        regions_of="",
    ),
}
POPULATIONS = _remotes("jhu", _JHU, "UID_ISO_FIPS_LookUp_Table.csv")
STRINGENCY = _remotes("oxcgrt", _OXFORD, "OxCGRT_timeseries_StringencyIndex_v1.csv")


def source_files(name: str) -> list[Path]:
    if name not in SOURCES:
        raise unknown_name("data set", name, SOURCES)
    return fetch(SOURCES[name].remotes) or [_TABLES / f"{name}.csv"]


def look_up_population(country: str, regions: list[tuple[str, ...]], remarks: Remarks) -> float | None:
    """The people in some regions of `country`, or of the world, by Johns Hopkins' table."""
    (path,) = fetch(POPULATIONS)
    people = _people_by_place(path, path.stat().st_mtime_ns)
    places = [(*filter(None, [country, *region]), "", "")[:2] for region in regions or [()]]
    if places == [("", "")]:
        places = [place for place, size in people.items() if not place[1] and size > 0]
    total = sum(people.get(place, math.nan) for place in places)
    if not total > 0:
        remarks.notes.append(f"{path.name} has no population for this region.")
        return None
    remarks.notes.append(f"The population is from Johns Hopkins' {path.name}.")
    return float(total)


@lru_cache(maxsize=1)
def _people_by_place(path: Path, changed: int) -> dict[tuple[str, ...], float]:
    """By country and province. Every region asks, so the table is kept until its file is `changed`."""
    columns = ["Country_Region", "Province_State", "Admin2", "Population"]
    try:
        table = pd.read_csv(path, usecols=columns, keep_default_na=False, na_values={"Population": [""]})
    except ValueError as error:
        raise InputError(
            f"{path} is damaged. Delete it to download it again, or set data.population."
        ) from error
    # The table lists countries, provinces and counties together, so only one level may be added up.
    return table[table.Admin2 == ""].groupby(columns[:2]).Population.max().to_dict()


def published_phases() -> pd.DataFrame:
    """Patil and Manjarekar's 24 SIR-F phases of Japan: start, end, rt, theta, kappa, rho, sigma, rmsle."""
    return pd.read_csv(_TABLES / "japan_sirf_phases.csv", parse_dates=["start", "end"])
