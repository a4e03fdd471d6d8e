"""Find the column that holds each count or measurement, by the user's word and by the headers."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import filterfalse

import numpy as np

from pinn_sir.data.assembly.column_checks import DESCRIPTIONS, ColumnChecker
from pinn_sir.data.assembly.count_checks import possible_counts, question_count, require_counts
from pinn_sir.data.assembly.patterns import is_cumulative
from pinn_sir.data.assembly.records import Choice, Records
from pinn_sir.data.measurements import names
from pinn_sir.data.measurements.cells import holds_measurements
from pinn_sir.data.parsing import headers
from pinn_sir.data.parsing.headers import Meaning
from pinn_sir.data.parsing.numerals import holds_numbers
from pinn_sir.data.settings import MEASURED, PER_REPORT, READINGS, SERIES_OF
from pinn_sir.data.text import listing, quoted, setting, squash, words
from pinn_sir.errors import InputError

_COMPARTMENTS = {"I": "active", "R": "recovered", "D": "deaths"}
# The plainer header wins. Beside counts, only a plain share is read: positivity is made of the same cases.
_READING_TESTS = {
    "share": (names.is_share_of_visits, names.is_share),
    "concentration": (names.is_per_volume, names.is_concentration),
}
# For each companion: the roles that it may go with, and what a message calls them.
_GOES_WITH = {
    "detection_limit": (("concentration",), "concentration"),
    "water_flow": (("concentration",), "concentration"),
    "site": (READINGS, "share"),
    "coverage": (tuple(SERIES_OF), "count"),
    "denominator": (("share", *SERIES_OF), "share"),
}


def find_roles(records: Records, *, trusted: bool) -> list[Choice]:
    """The columns to read, with the remarks that say so. A known data set is `trusted` in its names."""
    table, settings = records.table, records.settings
    measured = _named_measurements(records)
    given, own = _named(records, settings.columns.counts()), _named(records, settings.series)
    for choice in given if settings.per is None else ():
        question_count(records, choice.header)
    choices = _choose_counts(records, given, own, measured, trusted=trusted) + own
    for choice in choices if settings.per is None else ():
        require_counts(records, choice.header)
    choices += measured
    if measured or not trusted:
        choices += _further_measurements(records, choices)
        _require_company(records, choices)
    if not choices:
        records.remarks.warnings.append(f"{table.name} has no column with a known role, and is left out.")
    elif not table.line_list:
        records.remarks.notes += [_describe(records, choice) for choice in choices]
        if not trusted:
            _point_out_measurements(records, choices)
            _note_unused_counts(records, choices)
    return choices


def _named(records: Records, named: Mapping[str, str | None]) -> list[Choice]:
    """Those of the user's columns, by their roles, that this table has."""
    return [Choice(header, role) for role, name in named.items() if (header := records.table.find(name))]


def _describe(records: Records, choice: Choice) -> str:
    place = records.table.place(None if choice.header == records.table.named_after_file else choice.header)
    if choice.role in records.settings.series:
        return f"{place} is kept as {choice.role}. Only a model that reports this series can use it."
    return f"{place} is read as {DESCRIPTIONS[choice.role]}{choice.reason}."


def _choose_counts(
    records: Records, given: list[Choice], own: list[Choice], measured: list[Choice], *, trusted: bool
) -> list[Choice]:
    """One column for each count. The three lists are the columns that already have a role."""
    named = {SERIES_OF[role] for role in records.settings.columns.counts()}
    if trusted and named:
        return given
    spoken_for = named | records.settings.columns.left_out()
    # These two add up to the confirmed, and a column found by its name must not overrule them.
    spoken_for |= {"confirmed"} if {"active", "recovered"} <= named else set()
    free = _without(records.free_columns, given + own + measured)
    meanings = _meanings(records, free, [choice.header for choice in given + own], spoken_for)
    if trusted or not (given or meanings):
        return [Choice(header, meaning.subject) for header, meaning in meanings.items()]
    checker, by_series = ColumnChecker(records, given, meanings), defaultdict(list)
    recognised = [choice for choice in checker.recognise() if SERIES_OF[choice.role] not in spoken_for]
    for choice in given + recognised:
        by_series[SERIES_OF[choice.role]].append(choice)
    # Admissions by cause or ward are no reason to refuse a file that has other series.
    if len(by_series.get("admissions", ())) > 1 and len(by_series) > 1:
        del by_series["admissions"]
    return [checker.choose_one(rivals) for rivals in by_series.values()]


def _without(columns: list[str], choices: list[Choice]) -> list[str]:
    used = {choice.header for choice in choices}
    return [header for header in columns if header not in used]


def _meanings(records: Records, free: list[str], taken: list[str], settled: set[str]) -> dict[str, Meaning]:
    if records.table.line_list:
        # Its column of ones is named after its role, and the others are there for data.where.
        return {role: Meaning(SERIES_OF[role], "new", True) for role in free if role in PER_REPORT.values()}
    found = _by_header(records, free)
    bare = [header for header in free if headers.is_bare_value(header)]
    if records.table.named_after_file in free or (len(bare) == 1 and not found and not taken):
        found = _by_label(records, records.table.named_after_file or bare[0])
    elif not found and not taken and {"S", "I", "R"} <= set(free):
        found = {name: Meaning(role, None, True) for name, role in _COMPARTMENTS.items() if name in free}
    elif not found and not taken and "I" in free and not {"S", "R"} & set(free):
        # EpiEstim's name for the incidence.
        found = {"I": Meaning("confirmed", "new", True)}
    if records.settings.per and (taken or any(map(headers.is_rate, free))):
        rates = [header for header in records.numeric_columns if header in free and headers.is_rate(header)]
        found = {header: meaning for header in rates if (meaning := headers.rate_meaning(header))}
    found = _with_imports(records, found, free, taken)
    # A look-alike of a column that the user named is no rival to it.
    return {
        header: meaning
        for header, meaning in found.items()
        if meaning.subject not in settled and np.isfinite(records.values(header)).any()
    }


def _with_imports(
    records: Records, found: dict[str, Meaning], free: list[str], taken: list[str]
) -> dict[str, Meaning]:
    """Most tables count the imported among their cases, so they are read only beside the local ones."""
    numeric = [header for header in free + taken if holds_numbers(records.table, header)]
    local, imported = ([*filter(test, numeric)] for test in (headers.is_local, headers.is_imported))
    if "new_imported" in free:
        return found | {"new_imported": Meaning("imported", "new", True)}
    # Recoveries are those of all cases, and would not balance with the local ones.
    subjects = {header: meaning.subject for header, meaning in found.items()}
    if local and imported and not {"recovered", "active"} & set(subjects.values()):
        found = {name: found[name] for name in found if subjects[name] not in ("confirmed", "infected")}
        pair = {local[0]: Meaning("confirmed", "new", True), imported[0]: Meaning("imported", "new", True)}
        return found | {header: meaning for header, meaning in pair.items() if header in free}
    if imported and imported[0] in free and "imported" not in records.settings.columns.left_out():
        records.remarks.warnings.append(
            f"{records.table.place(imported[0])} is not used, so every case counts as infected here. If "
            f"these are no part of the cases, set {setting('columns.new_imported', imported[0])}. If they "
            'are, split the cases into columns called "local" and "imported".'
        )
    return found


def _by_header(records: Records, free: list[str]) -> dict[str, Meaning]:
    """A header with unknown words counts only if no header names the same series plainly."""
    found, plain = {}, set()
    beside_susceptibles = {"susceptible", "s"} & {header.lower() for header in free}
    for header in free:
        if not (meaning := headers.meaning(header)):
            continue
        # "Total patients" that rise and fall are those who were seen, of whom the cases are a part.
        seen = meaning.sense == "total" and names.is_denominator(header)
        if seen and not is_cumulative(records.unchecked(header)[:, 0]):
            continue
        if meaning.exact and records.table.sample(header):
            plain.add(meaning.subject)
        current = beside_susceptibles and meaning[:2] == ("infected", None)
        found[header] = meaning._replace(subject="active") if current else meaning
    return {
        header: meaning
        for header, meaning in found.items()
        if meaning.exact or (meaning.subject not in plain and holds_numbers(records.table, header))
    }


def _by_label(records: Records, header: str) -> dict[str, Meaning]:
    """What a bare value is, by a column such as `metric` that never changes, or else by the file's name."""
    labels = [label for column, label in records.constant_labels.items() if headers.is_metric(column)]
    for name in (*labels, records.table.name):
        if found := headers.meaning(name, file_name=True):
            # A file called daily or weekly may well hold totals, so only "new" is believed.
            return {header: Meaning(found.subject, "new" if "new" in words(name) else None, False)}
    # A dashboard's other metrics are tests, beds and doses.
    return {} if labels and squash(header) == "metricvalue" else {header: Meaning("confirmed", None, False)}


def _named_measurements(records: Records) -> list[Choice]:
    """The columns that the user named, and a bare `value` that its file or a column of units explains."""
    named = records.settings.columns.named()
    given = _named(records, {role: named.get(role) for role in MEASURED})
    for header in [] if any(choice.role in READINGS for choice in given) else _unnamed(records):
        for label in records.labels_of(header):
            if (role := names.measured_in(label)) and _is_open(records, role) and not headers.meaning(label):
                return [*given, Choice(header, role, f", as {quoted(label)} says")]
    return given


def _further_measurements(records: Records, chosen: list[Choice]) -> list[Choice]:
    """The further columns with a usual header, beside those `chosen` for any role."""
    numeric = _measurable(records, _without(_unnamed(records), chosen))
    found: list[Choice] = []
    for role, (plainly, loosely) in _READING_TESTS.items():
        if not _is_open(records, role) or role in [choice.role for choice in chosen]:
            continue
        alone = not any(choice.role in (*SERIES_OF, *READINGS, *records.settings.series) for choice in chosen)
        rivals = [*filter(plainly, numeric)] or [*filter(loosely, numeric)] * (alone or role != "share")
        if len(rivals) == 1:
            found.append(Choice(rivals[0], role, optional=not alone))
        elif rivals and alone:
            raise InputError(
                f"{records.table.name}: {listing(rivals)} could each be the {role}. "
                f"Choose one, as in {setting(f'columns.{role}', rivals[0])}"
            )
    header = next((choice.header for choice in chosen + found if choice.role == "concentration"), None)
    companions = {"site": [*filter(names.is_site, records.table.headers)]} if header else {}
    # A load has been multiplied by the flow already, and is in another unit than the limit.
    if header and (names.is_per_volume(header) or not names.is_concentration(header)):
        companions["detection_limit"] = [*filter(names.is_limit, numeric)]
        companions["water_flow"] = [*filter(names.is_water_flow, numeric)]
    for role, matches in companions.items():
        if _is_open(records, role) and matches:
            # Of several, the one with the most values: `sample_location` may only say "inlet" beside `wwtp`.
            found.append(Choice(max(matches, key=lambda header: len(records.table.labels(header)[1])), role))
    return found


def _require_company(records: Records, choices: list[Choice]) -> None:
    """Nothing that the user named may go unused."""
    roles = {choice.role for choice in choices}
    companions = roles & set(_GOES_WITH) - set(records.settings.series)
    for header, role, *_ in (choice for choice in choices if choice.role in companions):
        partners, wanted = _GOES_WITH[role]
        if roles.isdisjoint(partners):
            key = "new_cases" if wanted == "count" else wanted
            raise InputError(
                f"{records.table.place(header)}: data.columns.{role} goes with a {wanted} "
                f"in the same table, and none was found. Name it, as in data.columns.{key}=HEADER."
            )
    if {"coverage", "denominator"} <= companions and "share" not in roles:
        raise InputError("data.columns has both coverage and denominator for one count. Keep one of them.")


def _is_open(records: Records, role: str) -> bool:
    """Whether a role is left to be recognised. With `data.per`, the numbers are counts or rates of them."""
    settings = records.settings
    return getattr(settings.columns, role) is None and role not in settings.series and settings.per is None


def _measurable(records: Records, columns: list[str]) -> list[str]:
    return [header for header in columns if holds_measurements(records.table, header)]


def _unnamed(records: Records) -> list[str]:
    named = [records.table.find(name) for name in records.settings.headers]
    return [header for header in records.free_columns if header not in named]


def _point_out_measurements(records: Records, choices: list[Choice]) -> None:
    """Name the unused columns that look as if they had a part to play."""
    roles, remarks = {choice.role for choice in choices}, records.remarks
    counted = bool(roles & set(SERIES_OF)) and not roles & {"coverage", "denominator"}
    columns = {choice.role: choice.header for choice in choices}
    share, cases = columns.get("share", ""), columns.get("new_cases") or columns.get("confirmed")
    if cases and names.is_share(share) and not names.is_share_of_visits(share):
        remarks.warnings.append(
            f"{records.table.place(share)} may be made of the cases in {quoted(cases)}, which would then "
            "count twice. If so, set data.columns.new_cases=none."
        )
    hints = {
        "coverage": (names.is_coverage, counted, "the share that reported. To correct the counts by it"),
        "denominator": (names.is_denominator, counted or "share" in roles, "a denominator. To allow for it"),
        "share": (names.is_share, True, "a share. To use it"),
        "concentration": (names.is_concentration, True, "a concentration. To use it"),
    }
    unused = _measurable(records, _without(records.free_columns, choices))
    for role, (test, applies, hint) in hints.items():
        header = next(filter(test, unused), None)
        if header and applies and role not in roles and _is_open(records, role):
            # Counts that follow the number of reporting hospitals mislead, so that one is a warning.
            (remarks.warnings if role == "coverage" else remarks.notes).append(
                f"{records.table.place(header)} looks like {hint}, set {setting(f'columns.{role}', header)}"
            )


def _note_unused_counts(records: Records, choices: list[Choice]) -> None:
    unused = [*filterfalse(headers.is_population, _without(records.numeric_columns, choices))]
    if unused and not records.table.named_after_file:
        message = f"{records.table.name}: not read as counts: {listing(unused, 8)}."
        # Deaths alone can be fitted, so nothing later would show that the cases were overlooked.
        outcomes = {SERIES_OF.get(choice.role) for choice in choices} <= {"deaths", "recovered"}
        if outcomes and (offered := [header for header in possible_counts(records) if header in unused]):
            example = setting("columns.new_cases", offered[0])
            records.remarks.warnings.append(f"{message} If one holds the cases, name it, as in {example}")
        else:
            records.remarks.notes.append(message)
