"""Decide which column holds which series, by its header and by its values."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pinn_sir.data.assembly.records import Records
from pinn_sir.data.assembly.shapes import agree, is_cumulative, never_falls, new_or_current, outruns
from pinn_sir.data.parsing import headers
from pinn_sir.data.parsing.headers import Meaning
from pinn_sir.data.parsing.numerals import holds_numbers
from pinn_sir.data.text import listing, setting, squash
from pinn_sir.errors import InputError

PER_REPORT = {"confirmed": "new_cases", "recovered": "new_recovered", "deaths": "new_deaths"}
SERIES_OF = {
    **{name: name for name in (*PER_REPORT, "active")},
    **{new: name for name, new in PER_REPORT.items()},
}
_DESCRIPTIONS = {
    "confirmed": "cumulative confirmed cases",
    "recovered": "cumulative recoveries",
    "deaths": "cumulative deaths",
    "active": "currently active cases",
    "new_cases": "new cases per report",
    "new_recovered": "new recoveries per report",
    "new_deaths": "new deaths per report",
}
_COMPARTMENTS = {"I": "active", "R": "recovered", "D": "deaths"}


class Choice(NamedTuple):
    header: str
    role: str
    reason: str = ""

    def describe(self, records: Records) -> str:
        whole_file = self.header == records.table.named_after_file
        place = records.table.place(None if whole_file else self.header)
        return f"{place} is read as {_DESCRIPTIONS[self.role]}{self.reason}."


def choose_roles(records: Records, named: dict[str, str], *, trusted: bool) -> list[Choice]:
    """One column for each series that the table holds. A known data set is `trusted` to be as it is named."""
    table = records.table
    wanted = {role: header for role, header in named.items() if role in SERIES_OF}
    given = [Choice(header, role) for role, name in wanted.items() if (header := table.find(name))]
    if trusted and wanted:
        return given
    spoken_for = {SERIES_OF[role] for role in wanted}
    meanings = _meanings(records, [choice.header for choice in given], spoken_for)
    if trusted:
        return [Choice(header, found.subject) for header, found in meanings.items()]
    if not given and not meanings:
        return []
    judge = _Judge(records, [choice.header for choice in given] + list(meanings))
    for choice in given:
        judge.require_fit(choice)
    found = judge.recognise(meanings, given)
    by_series = defaultdict(list)
    for choice in given + [choice for choice in found if SERIES_OF[choice.role] not in spoken_for]:
        by_series[SERIES_OF[choice.role]].append(choice)
    return [judge.sole(rivals) for rivals in by_series.values()]


def _meanings(records: Records, taken: list[str], spoken_for: set[str]) -> dict[str, Meaning]:
    table = records.table
    free = [header for header in records.free_columns if header not in taken]
    found = {header: meaning for header in free if (meaning := headers.meaning(header))}
    # A look-alike of a column that the user named is no rival to it.
    found = {header: meaning for header, meaning in found.items() if meaning.subject not in spoken_for}
    found = {
        header: meaning
        for header, meaning in found.items()
        if (meaning.exact and table.sample(header)) or holds_numbers(table, header)
    }
    exact = {meaning.subject for meaning in found.values() if meaning.exact}
    found = {
        header: meaning for header, meaning in found.items() if meaning.exact or meaning.subject not in exact
    }
    bare = [header for header in free if header == table.named_after_file or headers.is_bare_value(header)]
    if table.named_after_file in free or (len(bare) == 1 and not found and not taken):
        by_name = headers.meaning(table.name, file_name=True)
        guess = None if spoken_for else Meaning("confirmed", None, exact=False)
        header = table.named_after_file or bare[0]
        return {header: meaning} if (meaning := by_name or guess) else {}
    if not found and not taken and {"S", "I", "R"} <= set(free):
        return {
            letter: Meaning(role, None, exact=True)
            for letter, role in _COMPARTMENTS.items()
            if letter in free
        }
    return {header: meaning for header, meaning in found.items() if np.isfinite(records.values(header)).any()}


@dataclass
class _Judge:
    """Weighs columns against their values in the largest unit, where the pattern is clearest."""

    records: Records
    columns: list[str]

    def __post_init__(self) -> None:
        drafts = {header: self.records.draft(header) for header in self.columns}
        sizes = sum(np.nansum(np.abs(matrix), axis=0) for matrix in drafts.values())
        self.values = {header: matrix[:, np.argmax(sizes)] for header, matrix in drafts.items()}

    def require_fit(self, choice: Choice) -> None:
        if choice.role in PER_REPORT and "fall" not in self.records.settings.skipped_repairs:
            if not is_cumulative(self.values[choice.header]):
                raise self._doubt(choice.header, choice.role, rising=False)
        elif choice.role in PER_REPORT.values():
            self._warn_if_only_rising(choice.header, SERIES_OF[choice.role])

    def recognise(self, meanings: dict[str, Meaning], given: list[Choice]) -> list[Choice]:
        of_cases = {
            header: found for header, found in meanings.items() if found.subject in ("confirmed", "infected")
        }
        outcomes = [
            self._plain(header, found) for header, found in meanings.items() if header not in of_cases
        ]
        removed = self._removed(given + outcomes)
        beside = [choice.header for choice in given if SERIES_OF[choice.role] == "confirmed"]
        cases = [
            self._cases(header, found, removed, [*beside, *(other for other in of_cases if other != header)])
            for header, found in of_cases.items()
        ]
        daily = any(choice.role == "new_cases" and choice.reason for choice in cases)
        return cases + [self._like_the_cases(choice, meanings) if daily else choice for choice in outcomes]

    def _plain(self, header: str, found: Meaning) -> Choice:
        values, series = self.values[header], found.subject
        if series == "active":
            return Choice(header, "active")
        if found.sense in ("new", "weekly"):
            self._require_weekly_rows(header, found)
            self._warn_if_only_rising(header, series)
            return Choice(header, PER_REPORT[series])
        if is_cumulative(values):
            return Choice(
                header, series, "" if found.sense == "cumulative" else ", since its values keep rising"
            )
        if found.sense == "cumulative":
            self.require_fit(Choice(header, series))
            return Choice(header, series)
        return Choice(header, PER_REPORT[series], ", since its values rise and fall")

    def _like_the_cases(self, choice: Choice, meanings: dict[str, Meaning]) -> Choice:
        """A few deaths in the last rows fit either reading, so they follow the cases beside them."""
        unsure = choice.role in PER_REPORT and meanings[choice.header].sense is None
        if unsure and np.count_nonzero(np.nan_to_num(self.values[choice.header])) <= 4:
            return Choice(choice.header, PER_REPORT[choice.role], ", as the cases are")
        return choice

    def _removed(self, choices: list[Choice]) -> np.ndarray | None:
        """Recoveries and deaths so far, if the table has the recoveries."""
        totals = {}
        for choice in choices:
            values = self.values[choice.header]
            totals[SERIES_OF[choice.role]] = (
                np.fmax.accumulate(values) if choice.role in PER_REPORT else np.nancumsum(values)
            )
        return totals["recovered"] + np.nan_to_num(totals.get("deaths", 0)) if "recovered" in totals else None

    def _cases(self, header: str, found: Meaning, removed: np.ndarray | None, rivals: list[str]) -> Choice:
        """Cases may be cumulative, new or current, whatever the header says."""
        values = self.values[header]
        if found.sense in ("new", "weekly", "cumulative"):
            return self._plain(header, found)
        if removed is not None and any(agree(values + removed, self._so_far(rival)) for rival in rivals):
            return Choice(header, "active", ", since it is the cases less the recoveries and deaths")
        if any(agree(np.nancumsum(values), self.values[rival]) for rival in rivals):
            return Choice(header, "new_cases", ", since it adds up to the total")
        infected, rising = found.subject == "infected", is_cumulative(values)
        role = new_or_current(values, removed, named_as_level=infected or found.sense == "total")
        if not rising:
            if role is None:
                raise self._doubt(header, "confirmed", rising=False)
            return Choice(header, role, ", since its values rise and fall")
        if role and removed is not None and outruns(removed, values):
            return Choice(header, role, ", since the recoveries exceed it")
        if infected and found.sense is None and (removed is not None or rivals):
            raise self._doubt(header, "confirmed", rising=True)
        return Choice(header, "confirmed", ", since its values keep rising")

    def _so_far(self, header: str) -> np.ndarray:
        found, values = headers.meaning(header), self.values[header]
        return (
            np.nancumsum(values) if (found and found.sense == "new") or not is_cumulative(values) else values
        )

    def sole(self, rivals: list[Choice]) -> Choice:
        """The one column for a series. A total is preferred, since a missing report does not lower it."""
        known = {choice: int(np.isfinite(self.values[choice.header]).sum()) for choice in rivals}
        totals = [
            choice
            for choice in rivals
            if choice.role in PER_REPORT and 2 * known[choice] >= max(known.values())
        ]
        first, *others = totals or [choice for choice in rivals if choice.role not in PER_REPORT]
        values = self.records.values
        if all(
            np.array_equal(values(first.header), values(other.header), equal_nan=True) for other in others
        ):
            return first
        raise InputError(
            f"{self.records.table.name}: {listing(choice.header for choice in (first, *others))} could each "
            f"be the {_DESCRIPTIONS[first.role]}. "
            f"Choose one, as in {setting(f'columns.{first.role}', first.header)}"
        )

    def _doubt(self, header: str, series: str, *, rising: bool) -> InputError:
        cause = (
            "it could be cumulative or current" if rising else "it rises and falls, so it is not cumulative"
        )
        roles = [PER_REPORT[series], *(["active"] if series == "confirmed" else []), series]
        cures = "".join(f"\n  {_DESCRIPTIONS[role]}: {setting(f'columns.{role}', header)}" for role in roles)
        insist = "" if rising else " data.skip_repairs=fall"
        return InputError(f"{self.records.table.place(header)}: {cause}. Say what it holds:{cures}{insist}")

    def _warn_if_only_rising(self, header: str, series: str) -> None:
        if never_falls(self.values[header]):
            self.records.remarks.warnings.append(
                f"{self.records.table.place(header)} is read as counts per report, but it never falls. "
                f"If it is a running total, set {setting(f'columns.{series}', header)}"
            )

    def _require_weekly_rows(self, header: str, found: Meaning) -> None:
        days = np.flatnonzero(np.nan_to_num(self.values[header]))
        if found.sense == "weekly" and len(days) > 2 and np.median(np.diff(days)) < 5:
            raise InputError(
                f"{self.records.table.place(header)} is called weekly, but has a value on most days, so its "
                "weeks overlap. Keep one row a week, or if the counts are daily set "
                f"{setting('columns.new_cases', header)}"
            )


def no_counts(records: list[Records]) -> InputError:
    numeric = [
        header
        for each in records
        for header in each.free_columns
        if holds_numbers(each.table, header) and squash(header)
    ]
    names = ", ".join(each.table.name for each in records)
    if not numeric:
        return InputError(
            f"{names} has dates but no column of counts. "
            "If it lists one case a row, count the rows of each day first."
        )
    return InputError(
        f"{names}: none of the columns {listing(dict.fromkeys(numeric), 30)} has a usual name for case "
        f"counts. Say what each holds, as in {setting('columns.confirmed', numeric[0])}. "
        f"The roles are {', '.join(SERIES_OF)}. If each column is a region, choose one with data.region."
    )
