"""Find the columns that may hold each series, by the user's word and by their headers."""

from collections import defaultdict

import numpy as np
import pandas as pd

from pinn_sir.data.assembly.column_checks import Choice, ColumnChecker
from pinn_sir.data.assembly.patterns import is_cumulative
from pinn_sir.data.assembly.rates import cure_for_rates
from pinn_sir.data.assembly.records import Records
from pinn_sir.data.measurements.names import is_coverage, is_denominator
from pinn_sir.data.parsing import headers
from pinn_sir.data.parsing.headers import Meaning
from pinn_sir.data.parsing.numerals import holds_numbers
from pinn_sir.data.parsing.periods import to_dates
from pinn_sir.data.parsing.week_numbers import week_systems
from pinn_sir.data.settings import PER_REPORT, READINGS, SERIES_OF
from pinn_sir.data.text import listing, quoted, setting, squash, words
from pinn_sir.errors import InputError

_COMPARTMENTS = {"I": "active", "R": "recovered", "D": "deaths"}
_ROWS_CHECKED = 200
# Fewer counts could equal their week numbers by chance.
_FEWEST_WEEKS = 6


def choose_roles(records: Records, measured: list[str], *, trusted: bool) -> list[Choice]:
    """One column for each count, but none that is `measured`. A known data set is `trusted` in its names."""
    columns = records.settings.columns
    wanted = {role: header for role, header in columns.named().items() if role in SERIES_OF}
    given = [Choice(header, role) for role, name in wanted.items() if (header := records.table.find(name))]
    if trusted and wanted:
        return given
    spoken_for = {SERIES_OF[role] for role in wanted} | columns.left_out()
    # These two add up to the confirmed, and a column found by its name must not overrule them.
    spoken_for |= {"confirmed"} if {"active", "recovered"} <= {SERIES_OF[role] for role in wanted} else set()
    meanings = _meanings(
        records, [choice.header for choice in given + own_choices(records)], measured, spoken_for
    )
    if trusted:
        return [Choice(header, found.subject) for header, found in meanings.items()]
    if not given and not meanings:
        return []
    checker = ColumnChecker(records, given, meanings)
    by_series = defaultdict(list)
    for choice in given + [
        choice for choice in checker.recognise() if SERIES_OF[choice.role] not in spoken_for
    ]:
        by_series[SERIES_OF[choice.role]].append(choice)
    # Admissions by cause or ward are no reason to refuse a file that has other series.
    if len(by_series.get("admissions", ())) > 1 and len(by_series) > 1:
        del by_series["admissions"]
    return [checker.choose_one(rivals) for rivals in by_series.values()]


def own_choices(records: Records) -> list[Choice]:
    """The columns that data.series names."""
    named = records.settings.series.items()
    return [Choice(header, role) for role, name in named if (header := records.table.find(name))]


def _meanings(
    records: Records, taken: list[str], measured: list[str], spoken_for: set[str]
) -> dict[str, Meaning]:
    free = [header for header in records.free_columns if header not in taken + measured]
    if records.table.line_list:
        # Its column of ones is named after its role, and the others are there for data.where.
        return {role: Meaning(SERIES_OF[role], "new", True) for role in free if role in PER_REPORT.values()}
    found = _by_header(records, free)
    bare = [header for header in free if headers.is_bare_value(header)]
    if records.table.named_after_file in free or (len(bare) == 1 and not found and not taken):
        found = _by_label(records, records.table.named_after_file or bare[0])
    elif not found and not taken and {"S", "I", "R"} <= set(free):
        found = {
            letter: Meaning(role, None, True) for letter, role in _COMPARTMENTS.items() if letter in free
        }
    elif not found and not taken and "I" in free and not {"S", "R"} & set(free):
        # EpiEstim's name for the incidence.
        found = {"I": Meaning("confirmed", "new", True)}
    if records.settings.per and (taken or any(map(headers.is_rate, free))):
        rates = [
            header for header in free if headers.is_rate(header) and holds_numbers(records.table, header)
        ]
        found = {header: meaning for header in rates if (meaning := headers.rate_meaning(header))}
    found = _with_imports(records, found, free, taken)
    # A look-alike of a column that the user named is no rival to it.
    return {
        header: meaning
        for header, meaning in found.items()
        if meaning.subject not in spoken_for and np.isfinite(records.values(header)).any()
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
    if (
        local
        and imported
        and not any(meaning.subject in ("recovered", "active") for meaning in found.values())
    ):
        found = {
            header: meaning
            for header, meaning in found.items()
            if meaning.subject not in ("confirmed", "infected")
        }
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
    found = {header: meaning for header in free if (meaning := headers.meaning(header))}
    # "Total patients" that rise and fall are those who were seen, of whom the cases are a part.
    found = {
        header: meaning
        for header, meaning in found.items()
        if not is_denominator(header)
        or meaning.sense != "total"
        or is_cumulative(records.unchecked(header)[:, 0])
    }
    plain = {
        meaning.subject for header, meaning in found.items() if meaning.exact and records.table.sample(header)
    }
    if {"susceptible", "s"} & {header.lower() for header in free}:
        found |= {
            header: m._replace(subject="active") for header, m in found.items() if m[:2] == ("infected", None)
        }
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


def possible_counts(records: Records) -> list[str]:
    """The columns that a message may offer as the cases."""
    numeric = [header for header in records.free_columns if holds_numbers(records.table, header)]
    return [header for header in numeric if not (_by_its_name(header) or _by_its_values(records, header))]


def question_count(records: Records, header: str) -> None:
    """A column that the user named as a count is refused if its values are something else, and gets a
    warning if only its header says so."""
    others = [other for other in possible_counts(records) if other != header]
    cure = f"The counts may be in {listing(others, 4)}." if others else "Name the column of the counts."
    if (kind := _by_its_values(records, header)) in ("a year", "a week number"):
        raise InputError(
            f"{records.table.place(header)} holds {kind} for each date, not a count. {cure} "
            "If they are counts after all, set data.per=0."
        )
    if kind := _by_its_name(header):
        records.remarks.warnings.append(
            f"{records.table.place(header)} is read as a count, but its header names {kind}. {cure}"
        )


def _by_its_name(header: str) -> str | None:
    tests = {
        "a date": (headers.is_year, headers.is_week, headers.is_month),
        "an id": (headers.is_id, headers.is_about_the_row, headers.is_code),
        "a population": (headers.is_population,),
        "a denominator": (is_denominator, is_coverage),
        "an attribute": (headers.is_attribute,),
    }
    return next((kind for kind, own in tests.items() if any(test(header) for test in own)), None)


def _by_its_values(records: Records, header: str) -> str | None:
    """This works in any language."""
    rows = records.selection.rows
    cells = pd.to_numeric(
        records.table.cells[header].iloc[rows[:_ROWS_CHECKED]].astype(object), errors="coerce"
    )
    years = to_dates(records.moments[:_ROWS_CHECKED].astype(np.int64)).year.to_numpy()
    if (np.abs(cells - years) <= 1).all():
        return "a year"
    if len(records.calendar) >= _FEWEST_WEEKS and week_systems(records.table, header, rows, records.moments):
        return "a week number"
    return "an id" if len(cells) > 10 and (cells.diff().iloc[1:] == 1).all() else None


def no_counts(found: list[Records]) -> InputError:
    holders = {header: each for each in found for header in possible_counts(each)}
    numeric = list(holders)
    names = ", ".join(each.table.name for each in found)
    listed = "If each row is one case, set data.line_list=true."
    if not numeric:
        return InputError(
            f"{names} has dates but no column of counts. {listed} Name a share as data.columns.share, and a "
            "concentration as data.columns.concentration."
        )
    rates = [header for header in numeric if headers.is_rate(header)]
    others = [header for header in numeric if header not in rates]
    about_rates = (
        rates
        and f"{quoted(rates[0])} is a rate or a percentage, not a count. {cure_for_rates(rates[0], rates[0])}"
    )
    if not others:
        return InputError(f"{names}: {about_rates}")
    role = "confirmed" if is_cumulative(holders[others[0]].unchecked(others[0])[:, 0]) else "new_cases"
    if totals := [*filter(is_denominator, holders[others[0]].free_columns)]:
        about_rates = about_rates or (
            f"For its share of {quoted(totals[0])}, set {setting('columns.share', others[0])} "
            f"{setting('columns.denominator', totals[0])}"
        )
    return InputError(
        f"{names}: none of the columns {listing(dict.fromkeys(numeric), 30)} has a usual name for case "
        f"counts. Say what each holds, as in {setting(f'columns.{role}', others[0])}. "
        f"The roles are {', '.join((*SERIES_OF, *READINGS))}. "
        f"If each column is a region, choose one with data.region. {about_rates or listed}"
    )
