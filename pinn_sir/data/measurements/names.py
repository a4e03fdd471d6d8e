"""The usual headers of shares, concentrations and the columns that go with them."""

import re
from collections.abc import Callable

from pinn_sir.data.text import phrase


def _says(pattern: str, unless: str = "^$") -> Callable[[str], bool]:
    """A test of a header's words, which are in lower case, without accents and one space apart."""

    def test(header: str) -> bool:
        text = phrase(header.replace("/", " per "))
        return bool(re.search(pattern, text)) and not re.search(unless, text)

    return test


_PART = r"%|\b(percent|pct|perc\b|prop\b|proportion|share|fraction|prozent|anteil|pourcent|porcent|part\b)"
_VISITS = r"\b(ed|er|eds|visits?|emergency|notaufnahmen?|urgences|passages|urgencias|nssp)\b"
_CONSULTED = r"\b(positiv\w*|pos|w?ili|ari|consult\w*)\b|陽性|阳性|양성"
_LIMIT = (
    r"\b(l?lo[dq]|nachweisgrenze|bestimmungsgrenze)\b|(detect|quantif)\w* limit|limite? .*(detec|quantif)"
)
_REPORTING = r"\b(report\w*|meldend\w*|declarant\w*|notificant\w*|participating)\b"
_REPORTERS = r"\b(hospitals|labs|laboratories|facilities|sites|practices|providers)\b"
# With any of these a column describes the measurement, and is not the measurement itself.
_DERIVED = (
    r"\b(lower|upper|lo|hi|ci|cl|sd|se|std|err\w*|var\w*|change|trend|percentile|rank|threshold|baseline"
    r"|units?|method|type|date|id|flag|pred\w*|forecast\w*|smooth\w*|spike|recovery|rec)\b"
)
_NO_SHARE = rf"{_DERIVED}|{_REPORTING}|\b(vaccin\w*|beds?|occup\w*|icu|variants?|deaths?|population)\b"
_NO_CONCENTRATION = rf"{_DERIVED}|{_LIMIT}|\b(coverage|population|sites?|plant|name|temp\w*)\b"

is_share_of_visits = _says(rf"^shares?$|({_PART}).*{_VISITS}|{_VISITS}.*({_PART})", _NO_SHARE)
_is_other_share = _says(
    rf"positivity|positivit[ea]\b|positividade?|positiv(en?)?(rate|anteil|quote)|\bwili\b|[陽阳]性率|양성률"
    rf"|({_PART}).*({_CONSULTED})|({_CONSULTED}).*({_PART})|\b(positive|consultation) rate|^proportion$",
    _NO_SHARE,
)
is_per_volume = _says(
    r"\b(conc|concentra\w+|\w*konzentration|gcl|gcml)\b|濃度|浓度|농도"
    r"|\b(gc|cp|copies|copie|(gen)?kopien|copias) (per |pro |par |por )?((m ?)?l|lit\w+|g)\b",
    rf"{_NO_CONCENTRATION}|\b(pmmov|crassphage|bcov)\b",
)
_is_load = _says(
    r"\b(copies|gc|rna|genkopien|viruslast|virusvracht|abwasser|wastewater|sewage)\b|(viral|virus) load"
    r"|charge virale|carga viral|eaux usees|aguas residuales",
    rf"{_NO_CONCENTRATION}|\b(flow|volume)$|\bflow rate",
)
is_limit = _says(rf"{_LIMIT}|^(bg|nwg|l[dq]|[mr]dl)$", r"\b(below|under|above|unter|flag|units?)\b")
is_below_limit = _says(r"\b(below|under|unter) (l?lo[dq]|bg|limit|detection)|\bnon ?detect|^censored$")
is_water_flow = _says(
    r"\b(\w{0,2}flow|flowrate|durchfluss|zufluss|debit|debiet|caudal|vazao)\b",
    r"\b(rna|gc|norm\w*|units?|cop\w+)\b",
)
is_site = _says(
    r"^(site|plant|wwtp|wwtf|stp|rwzi( awzi)?|ara|sewershed|catchment|station|standort|klaranlage|edar"
    r"|treatment plant|sampl(e|ing) (site|location|point)|key plot) ?(id|name|code|naam)?$"
)
is_replicate = _says(
    r"\b(rep|replicate|replikat|well|run|filter|sample (id|no|number)|flag|result|comments?|notes?)\b"
)
is_result = _says(r"\b(result|resultat|resultado|ergebnis|detect(ed|ion)|qualifier|status)$")
is_assay = _says(r"\b(units?|target|gene|pathogen|virus|erreger)$")
is_logarithm = _says(r"\b(ln|log ?\d*)\b")
is_coverage = _says(
    rf"^coverage$|reporting (coverage|completeness|rate)|({_PART}|{_REPORTERS}).*{_REPORTING}"
    rf"|{_REPORTING} {_REPORTERS}|\bproviders$"
)
is_denominator = _says(
    r"\b(denom\w*|nenner|tests|tested|specimens|testungen|tamponi|pruebas|testes)\b|检测|検査数|검사"
    r"|\b(total|all|all cause) (ed )?(patients|visits|consultations|encounters|attendances)\b|patients seen"
    r"|\b(patients|visits|consultations) total$",
    rf"{_PART}|\b(posit\w*|pos|negat\w*|neg|per|rate|units?|smooth\w*)\b",
)


def is_share(header: str) -> bool:
    return is_share_of_visits(header) or _is_other_share(header)


def is_concentration(header: str) -> bool:
    return is_per_volume(header) or _is_load(header)


def measured_in(header: str) -> str | None:
    """The kind of reading that a header names, if any: "share" or "concentration"."""
    return "share" if is_share(header) else "concentration" if is_concentration(header) else None
