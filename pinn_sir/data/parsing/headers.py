"""What the usual headers mean: in English, and the commonest in some other languages, without accents."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from pinn_sir.data.text import phrase, squash, words

_SUBJECTS = {
    "deaths": (
        "deaths death dead deceased died fatal fatalities fatality todesfalle todesfaelle "
        "todesfall verstorbene deces fallecidos defunciones muertes decessi deceduti obitos overleden "
        "死亡 사망자 사망"
    ),
    "admissions": (
        "admissions admission admitted hospitalizations hospitalisations hospitalisierungen einweisungen "
        "ingresos hospitalizaciones ricoveri internacoes ziekenhuisopnames opnames"
    ),
    "recovered": (
        "recovered recoveries recovery recover discharged discharges cured healed released removed "
        "genesene genesen gueris recuperados guariti 治愈"
    ),
    "active": "active current currently prevalence prevalent infectious aktive actifs activos ativos 现有",
    "infected": "infected infecteds infectives",
    "confirmed": (
        "confirmed confirm cases case positives positive infections incidence diagnosed notifications "
        "ilitotal detections falle faelle fallzahl fall infektionen cas confirmes casos "
        "confirmados incidencia casi incidenza gevallen 病例 确诊 发病 感染者 陽性者 확진자"
    ),
}
_SENSES = {
    "cumulative": (
        "cumulative cumulated accumulated cumul cumu cum todate running kumuliert kumulativ cumules "
        "acumulados 累计 累計 累積 누적"
    ),
    "weekly": "weekly perweek",
    "new": (
        "ilitotal newly new daily perday today incidence incident increase increment change inc neue neu "
        "nouveaux nouvelles nuevos nuevas incidencia nuovi incidenza novos novas nieuwe 新增 新規 신규"
    ),
    "total": "totals total tot overall totale totales",
}
_FILLERS = (
    "number num no nb of count counts people persons patients reported observed obs covid 19 lab all n "
    "anzahl nombre numero de aantal 人数 者数 数"
)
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
    r"|importi?[ea]\w*|hospitali[sz]\w*|intensiv\w*|uci|reanimation"
)
# A bare "million", as in cases_million, more often stands for a rate.
_UNIT = re.compile(
    r"(?P<thousands>thousands|in[ _]thousand|(?<![\d,.])['’]?000s|['’]000|[x×] ?1[, ]?000(?![\d,.]))"
    r"|millions|in[ _]million",
    re.IGNORECASE,
)
_DATE = re.compile(
    r"(report(ing|ed)?|obs(ervation)?|notification|specimen|onset|record|calendar|asof|ref(erence)?|event)?"
    r"(dates?|datetime|timestamp)(rep(orted)?|ofreport|utc)?|datum|fecha|data|日期|日付|年月日|날짜|일자|기준일"
)
_PERCENTAGE = re.compile(r"%|\b(percent|pct|prozent|anteil|pourcent|porcent|proportion|positivity|share\b)")
_RATE = re.compile(r"\b(rates?|per capita|taux|tasa|tasso|taxa)\b|inzidenz|[率률]|10万|10만")
_MULTIPLES = {"k": 1_000, "thousand": 1_000, "m": 1_000_000, "million": 1_000_000}
_BASE = re.compile(
    r"(\b(per|pro|por|pour|je) ?|(?=100 ?(k|000)\b))"
    r"(?P<number>\d+( 000)*)? ?(?P<word>k|thousand|million|m)?\b"
)
# From the date that is nearest to infection, among those that are usually known, to the furthest.
_EVENTS = (
    r"onset|sympt|sintom|erkrank|beginn|debut|inicio|inizio|ziektedag|发病|発症|증상|발병",
    r"^dates?$|event|episode|refdat|reference",
    r"specimen|sampl|collect|swab|test|diagnos|confirm|probe|prelev|muestra|coleta|确诊|诊断|確定|확진",
)
_ADMISSION = r"admi[st]|hospital|aufnahme|ingreso|ricovero|interna|入院|입원"
_DEATH = r"death|died|todes|sterbe|deces|defunci|fallec|muerte|obito|死亡|사망"
_OUTCOME = r"discharg|outcome|recover|entlass|sortie|alta$|vaccin|impf|infection|exposure|出院|退院"
_WEEK_DATE = re.compile(r"week(end(ing)?|start(ing)?|beginning|commencing|of)(date)?")
_DAY = re.compile(r"t|time(days?)?|days?(no|num(ber)?|index|since\w*)?|tag|jour|dia|giorno|日")
# From the largest kind of place to the smallest.
_PLACES = (
    "country countryregion countriesandterritories nation entity",
    "region location area place territory jurisdiction geography state province provincestate stateprovince "
    "prefecture canton subregion1 geovalue reportingarea 都道府県 시도 지역",
    "county district department admin2 subregion subregion2",
    "city municipality town",
)


def _named(pattern: str) -> Callable[[str], bool]:
    """A test of whether a header is `pattern`, in any case and spacing."""
    return lambda header: bool(re.fullmatch(pattern, squash(_without_unit(header))))


is_week = _named(
    r"(year)?(epi(demiological)?|iso|mmwr|cdc|calendar|report(ing)?)?(year)?(week|wk)(no|num(ber)?)?|kw"
    r"|(kalender|melde)?woche|semaine|semana(epidemiologica)?|settimana"
)
is_year = _named(r"(epi(demiological)?|iso|mmwr|cdc)?(year|yr)|(melde)?jahr|annee|ann?o|jaar|年份?")
is_month = _named(r"(year|report(ing)?)?mon(th)?(start(ing)?|of)?|monat|mois|mese?|maand|年?月份?|월")
is_stratum = _named(
    r"age(group|grp|band|class|range|cat(egory)?)?|sex|gender|alter(sgruppe|sklasse)?|geschlecht|(classe|tranche)d?age"
    r"|sex[eo]|(grupo)?(de)?edad|faixaetaria|sesso|leeftijd(sgroep)?|geslacht|年龄组?|年齢|年代|性别|性別|연령대?|성별"
)
is_population = _named(
    r"(total)?pop(ulation|data)?(size|served|\d{4})?|einwohner(zahl)?|bevolkerung|poblacion|popolazione|populacao|人口|인구"
)
is_bare_value = _named(
    r"(metric)?values?|counts?|number|n|observation|wert|anzahl|valeur|nombre|valore?|aantal|人数|数量"
)
is_metric = _named(r"(metric|indicator|measure|variable|signal|series|target)(name)?")
# A column that says when a row was stored, and not which day it counts.
is_bookkeeping = _named(r".*(created|modified|edited|loaded|extracted|retrieved).*")
# A column of numbers that count nobody.
is_about_the_row = _named(r"(case|patient|row|record|object)?id|index|row|age|unnamed\d+|column1")
is_code = _named(r".*(code|codigo|codice|schlussel|fips|geoid)|(uid|id|cod)[a-z]*")
is_attribute = _named(
    r"age(in)?(y(ea)?rs?|months?)|(zip|post(al)?)(code)?|plz|fips|lat(itude)?|lo?ng?(itude)?|generation|ct(value)?"
)
# Words that publishers use for counts and rates alike.
may_be_rate = _named(r".*(inciden|prevalen|mortalit).*")
is_local = _named(
    r"(new|daily|n|casos|casi|cas|cases)?(local(ly|es|i)?|locaux|lokale?|domestic|autoch?th?on\w*)(acquired|transmitted)?"
    r"(cases|falle)?|(新增)?本土(病例)?|국내발생"
)
is_imported = _named(
    r"(new|daily|n|casos|casi|cas|cases)?import(ed|s|ations|ierte?|es|ados|ati)(cases|falle)?|(新增)?境外输入(病例)?|해외유입"
)
is_as_of = _named(
    r"(date)?(asof|issued?|vintage|version|snapshot|release|publication|published|extract(ion)?)(date)?|(daten)?stand"
)
is_report_date = _named(
    r"(date|dt|week|fecha|data)?(of|de|da|di)?(report(ed|ing|e)?|rep|notifi\w+|received|declaration|signalement|segnalazione)"
    r"(on|date|dt|week)?|melde(datum|tag|woche)|melddatum|报告(日期|时间)|報告日|公表日|신고일자?"
)
is_id = _named(
    r"(case|patient|person|record|subject|sample|specimen|fall|cas|caso|paciente)(id|no|nr|num(ber|mer|ero)?|code|ref)"
    r"|(id|no|num(ero)?)(de|du|del)?(case|patient|caso?|paciente|fall)?|uu?id|mrn|ssn|nhs(no|number)|(病例)?编号"
)
_is_private = _named(
    r"(patient|case|first|last|full|given|family|sur|fore|vor|nach)?name|(pre)?nom|(cog)?nome|apellidos?|naam"
    r"|patient|initials|address|(tele)?phone|email|姓名|氏名|이름|성명"
    r"|.*(birth|geburts|naissance|nacimiento|nasci|出生|生年).*|dob"
)


class Meaning(NamedTuple):
    """What a header says. The values have the last word on `sense`."""

    subject: str
    sense: str | None
    # Whether every word of the header is known.
    exact: bool


@lru_cache(maxsize=1 << 12)
def meaning(header: str, *, file_name: bool = False) -> Meaning | None:
    if is_rate(header) and not file_name:
        return None
    header = re.sub(r"(?i)hosp(ital)?[\W_]?(?=admi)", "", _without_unit(header))
    # A header that stands twice is numbered by us, or by pandas.
    squashed = squash(re.sub(r"( #|\.)\d$| by .*date$|((Within)?28Days)?By\w+Date$", "", header))
    found = _WORD.findall(squashed)
    exact = "".join(found) == squashed
    if not exact:
        found = words(re.sub(r"(?i)covid\W?19|sars\W?cov\W?2", "", header))
        unknown = [word for word in found if word not in _VOCABULARY]
        if not file_name and any(map(_NOT_THE_COUNT.fullmatch, unknown)):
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


def rate_meaning(header: str) -> Meaning | None:
    """What a rate is a rate of, where that can be counted among the population."""
    text = phrase(header)
    if re.search(r"test|positiv|vaccin|fatality|growth|ratio\b", text):
        return None
    found = meaning(header, file_name=True) or Meaning("confirmed", None, False)
    subject = "admissions" if "hosp" in text else "deaths" if "mortal" in text else found.subject
    return Meaning(subject, "weekly" if re.search(r"\b(7|14) ?(d|t|j)", text) else found.sense, True)


def is_rate(header: str) -> bool:
    return is_percentage(header) or bool(rate_base(header) or _RATE.search(phrase(header)))


def is_percentage(header: str) -> bool:
    return bool(_PERCENTAGE.search(phrase(header)))


def says_percent(header: str) -> bool:
    """Whether the unit is stated, as it is not in "share" or "positivity"."""
    return bool(re.search(r"%|\b(perc(ent\w*)?|pct|prozent\w*|pourcent\w*|porcent\w*)\b", phrase(header)))


def rate_base(header: str) -> int | None:
    """The 100,000 of "cases per 100k"."""
    found = _BASE.search(phrase(header.replace("/", " per ")))
    if not found or unit(header) > 1:
        return None
    number, word = int((found["number"] or "1").replace(" ", "")), found["word"]
    base = number * _MULTIPLES.get(word, 1)
    return base if base in (100, 1_000, 10_000, 100_000, 1_000_000) else None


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
        is_month(header),
    )
    return next((rank for rank, passed in enumerate(tests) if passed), None)


def is_period_end(header: str) -> bool:
    return bool(re.search(r"end(ing)?(date)?$", squash(header)))


def place_rank(header: str) -> int | None:
    """0 for countries, and more for each smaller kind of place."""
    squashed = squash(header).removesuffix("name")
    return next((rank for rank, line in enumerate(_PLACES) if squashed in line.split()), None)


def names_a_date(header: str) -> bool:
    """Whether a header is that of any date, such as a line list has several of."""
    marked = {"date", "dt", "datum", "fecha", "data", "onset"} & set(words(header))
    ends_so = re.search(r"(date|datum|beginn|日期?|일자?)$", squash(header))
    return date_rank(header) is not None or bool(marked or ends_so)


def event_rank(header: str) -> int:
    """How well a line list's date serves to count its cases by: 0 is best."""
    squashed = squash(header)
    if re.search(f"{_ADMISSION}|{_DEATH}|{_OUTCOME}", squashed):
        return len(_EVENTS) + (2 if re.search(_ADMISSION, squashed) else 3)
    found = (rank for rank, pattern in enumerate(_EVENTS) if re.search(pattern, squashed))
    return next(found, len(_EVENTS) + is_report_date(header))


def names_an_event(header: str) -> bool:
    """Whether a date is that of something that happens to a person, and not of a period or a version."""
    return event_rank(header) != len(_EVENTS) and not is_as_of(header) and not is_bookkeeping(header)


def event_role(header: str) -> str:
    """What the rows of a line list are, when they are counted by this date."""
    roles = {"new_admissions": _ADMISSION, "new_deaths": _DEATH}
    return next((role for role, pattern in roles.items() if re.search(pattern, squash(header))), "new_cases")


def is_personal(header: str) -> bool:
    """A column that may tell one person from another."""
    return is_id(header) or _is_private(header)


def names_people(header: str) -> bool:
    """Whether a column belongs to a list of people, and not to one of samples."""
    return bool(re.search(f"^(case|patient|person)(id|no)|{_EVENTS[0]}", squash(header)))


def counts_nobody(header: str) -> bool:
    tests = (is_about_the_row, is_attribute, is_personal, is_stratum, is_year, names_a_date)
    return place_rank(header) is not None or any(test(header) for test in tests)


def is_known(header: str) -> bool:
    return bool(meaning(header)) or names_a_date(header) or place_rank(header) is not None
