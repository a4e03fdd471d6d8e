"""What the usual English headers mean."""

import re
from collections.abc import Callable
from typing import NamedTuple

from pinn_sir.data.text import squash, words

_SUBJECTS = {
    "deaths": "deaths death dead deceased died fatal fatalities fatality",
    "recovered": "recovered recoveries recovery recover discharged discharges cured healed released removed",
    "active": "active current currently prevalence prevalent infectious",
    "infected": "infected infecteds infectives",
    "confirmed": (
        "confirmed confirm cases case positives positive infections incidence diagnosed notifications"
    ),
}
_SENSES = {
    "cumulative": "cumulative cumulated accumulated cumul cumu cum todate running",
    "weekly": "weekly perweek",
    "new": "newly new daily perday today incidence incident increase increment change inc",
    "total": "totals total tot overall",
}
_FILLERS = "number num no nb of count counts people persons patients reported observed obs covid 19 lab all n"
_VOCABULARY = sorted(
    {word for line in (*_SUBJECTS.values(), *_SENSES.values(), _FILLERS) for word in line.split()},
    key=len,
    reverse=True,
)
_WORD = re.compile("|".join(_VOCABULARY))
# With any of these a column is a rate, an average or a part, not the count itself.
_NOT_THE_COUNT = re.compile(
    r"per|rates?|ratio|%|pct|percent\w*|share|proportion|smooth\w*|avg|average|mean|ma\d*|rolling|\d+k|million"
    r"|\d+(d|days?)?|tests?|tested|hosp\w*|icu|severe|critical|probable|suspected|imported|excess|vaccin\w*|dates?"
    r"|male|female|age|id|rank|growth|raw|q\d+|net|rk4|lower|upper|not|non|negative|type|status"
    r"|ln|log\d*|sqrt|scaled|(normal|standard)i[sz]ed|index|predicted|forecast\w*|projected|fitted"
)
# A bare "million", as in cases_million, more often stands for a rate.
_UNIT = re.compile(
    r"(?P<thousands>thousands|in[ _]thousand|(?<![\d,.])['’]?000s|['’]000|[x×] ?1[, ]?000(?![\d,.]))"
    r"|millions|in[ _]million",
    re.IGNORECASE,
)
_DATE = re.compile(
    r"(report(ing|ed)?|obs(ervation)?|notification|specimen|onset|record|calendar|asof)?"
    r"(dates?|datetime|timestamp)(rep(orted)?|ofreport|utc)?|datum|fecha|data|日付|年月日|날짜|일자|기준일"
)
_WEEK_DATE = re.compile(r"week(end(ing)?|start(ing)?|beginning|commencing|of)(date)?")
_DAY = re.compile(r"t|time(days?)?|days?(no|num(ber)?|index|since\w*)?")
# From the largest kind of place to the smallest.
_PLACES = (
    "country countryregion countriesandterritories nation entity",
    "region location area place territory jurisdiction geography state province provincestate stateprovince "
    "prefecture canton subregion1 reportingarea 都道府県 시도 지역",
    "county district department admin2 subregion subregion2",
    "city municipality town",
)


def _named(pattern: str) -> Callable[[str], bool]:
    """A test of whether a header is `pattern`, in any case and spacing."""
    return lambda header: bool(re.fullmatch(pattern, squash(_without_unit(header))))


is_week = _named(
    r"(year)?(epi(demiological)?|iso|mmwr|cdc|calendar|report(ing)?)?(year)?(week|wk)(no|num(ber)?)?|kw"
)
is_year = _named(r"(epi(demiological)?|iso|mmwr|cdc)?(year|yr)")
is_stratum = _named(r"age(group|band|class|range)?|sex|gender")
is_population = _named(r"(total)?pop(ulation|data)?(size|\d{4})?")
is_bare_value = _named(r"values?|counts?|number|n")
# A column that says when a row was stored, and not which day it counts.
is_bookkeeping = _named(r".*(created|modified|edited|loaded|extracted|retrieved).*")
# A column of numbers that count nobody.
is_about_the_row = _named(r"(case|patient|row|record|object)?id|index|row|age|unnamed\d+")


class Meaning(NamedTuple):
    """What a header says. The values have the last word on `sense`."""

    subject: str
    sense: str | None
    # Whether every word of the header is known.
    exact: bool


def meaning(header: str, *, file_name: bool = False) -> Meaning | None:
    header = _without_unit(header)
    # A header that stands twice is numbered by us, or by pandas.
    squashed = squash(re.sub(r"( #|\.)\d$| by .*date$|((Within)?28Days)?By\w+Date$", "", header))
    found = _WORD.findall(squashed)
    exact = "".join(found) == squashed
    if not exact:
        found = words(re.sub(r"(?i)covid\W?19|sars\W?cov\W?2", "", header))
        if not file_name and any(_NOT_THE_COUNT.fullmatch(word) for word in found):
            return None
    subject, sense = (
        next((key for key, line in table.items() if set(line.split()) & set(found)), None)
        for table in (_SUBJECTS, _SENSES)
    )
    if subject is None and exact and sense:
        subject = "confirmed"
    if subject == "infected" and sense in ("new", "weekly", "cumulative"):
        subject = "confirmed"
    return Meaning(subject, sense, exact) if subject else None


def unit(header: str) -> int:
    """How many people each unit in the column stands for, as in "Cases (thousands)"."""
    found = _UNIT.search(header)
    if not found or "/" in header or {"per", "rate"} & set(words(header)):
        return 1
    return 1_000 if found["thousands"] else 1_000_000


def _without_unit(header: str) -> str:
    """Only a unit that is multiplied out may be overlooked in the name."""
    return _UNIT.sub("", header) if unit(header) > 1 else header


def date_rank(header: str) -> int | None:
    """How surely a header names the date: 0 is surest, and None not at all."""
    squashed = squash(header)
    tests = (
        squashed in ("date", "dates"),
        _DATE.fullmatch(squashed) or _WEEK_DATE.fullmatch(squashed),
        is_week(header),
        _DAY.fullmatch(squashed),
    )
    return next((rank for rank, passed in enumerate(tests) if passed), None)


def place_rank(header: str) -> int | None:
    """0 for countries, and more for each smaller kind of place."""
    squashed = squash(header).removesuffix("name")
    return next((rank for rank, line in enumerate(_PLACES) if squashed in line.split()), None)


def is_known(header: str) -> bool:
    return bool(meaning(header)) or date_rank(header) is not None or place_rank(header) is not None
