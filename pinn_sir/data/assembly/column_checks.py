"""Check what each column's header says against its values."""

import numpy as np

from pinn_sir.data.assembly import patterns
from pinn_sir.data.assembly.records import Choice, Records
from pinn_sir.data.parsing.headers import Meaning
from pinn_sir.data.settings import PER_REPORT, SERIES_OF
from pinn_sir.data.text import listing, setting
from pinn_sir.errors import InputError

DESCRIPTIONS = {
    "confirmed": "cumulative confirmed cases",
    "recovered": "cumulative recoveries",
    "deaths": "cumulative deaths",
    "active": "currently active cases",
    "new_cases": "new cases per report",
    "new_recovered": "new recoveries per report",
    "new_deaths": "new deaths per report",
    "admissions": "cumulative admissions",
    "new_admissions": "new admissions per report",
    "imported": "cumulative imported cases",
    "new_imported": "new imported cases per report",
    "share": "a share",
    "denominator": "the denominator",
    "coverage": "the share that reported",
    "concentration": "a concentration on its day",
    "detection_limit": "the detection limit",
    "water_flow": "the water flow",
    "site": "the site",
}
_RISING, _JAGGED = ", since its values keep rising", ", since its values rise and fall"
_NOT_CUMULATIVE = "it rises and falls, so it is not cumulative"


class ColumnChecker:
    """Looks at the largest unit, where the pattern is clearest. The `given` columns are the user's choice."""

    def __init__(self, records: Records, given: list[Choice], meanings: dict[str, Meaning]) -> None:
        self.records, self.given, self.meanings = records, given, meanings
        columns = [*(choice.header for choice in given), *meanings]
        matrices = {header: records.unchecked(header) for header in columns}
        sizes = sum(matrix.sum(axis=0, where=matrix > 0) for matrix in matrices.values())
        self.values = {header: matrix[:, np.argmax(sizes)] for header, matrix in matrices.items()}

    def recognise(self) -> list[Choice]:
        """A role for each column that has a known header."""
        if self.records.rows_add_up:
            return self._additions()
        for choice in self.given:
            self._require_fit(choice)
        usable = {header: found.subject for header, found in self.meanings.items() if self._usable(header)}
        of_cases = [header for header, subject in usable.items() if subject in ("confirmed", "infected")]
        outcomes = [self._plain(header) for header in usable if header not in of_cases]
        removed = self._removed(self.given + outcomes)
        named = [choice.header for choice in self.given if SERIES_OF[choice.role] == "confirmed"]
        found = [self._cases(header, removed, named + of_cases) for header in of_cases] + outcomes
        return [self._reconsider(choice, self.given + found) for choice in found]

    def choose_one(self, rivals: list[Choice]) -> Choice:
        """The one column for a series. A total is preferred, since a missing report does not lower it."""
        known = {choice: int(np.isfinite(self.values[choice.header]).sum()) for choice in rivals}
        enough = max(known.values()) / 2
        totals = [choice for choice in rivals if choice.role in PER_REPORT and known[choice] >= enough]
        first, *others = totals or [choice for choice in rivals if choice.role not in PER_REPORT]
        values = self.records.values(first.header)
        if all(np.array_equal(values, self.records.values(other.header), equal_nan=True) for other in others):
            return first
        raise InputError(
            f"{self.records.table.name}: {listing(choice.header for choice in (first, *others))} could each "
            f"be the {DESCRIPTIONS[first.role]}. "
            f"Choose one, as in {setting(f'columns.{first.role}', first.header)}"
        )

    def _additions(self) -> list[Choice]:
        """Where each row adds to its date's count, every column is per report."""
        for header, role, *_ in self.given:
            if role not in PER_REPORT.values():
                raise InputError(
                    f"{self.records.table.place(header)}: each row adds to the count of its date, so it "
                    f"cannot hold {DESCRIPTIONS[role]}. Name it as new counts, or name the second date as "
                    "data.columns.as_of."
                )
        roles = PER_REPORT | {"infected": "new_cases"}
        return [Choice(header, roles[name]) for header, (name, *_) in self.meanings.items() if name in roles]

    def _usable(self, header: str) -> bool:
        """Beside other series, admissions that are summed over a moving week are passed over."""
        beside = self.given or any(found.subject != "admissions" for found in self.meanings.values())
        weekly = self.meanings[header][:2] == ("admissions", "weekly")
        return not (beside and weekly and self._is_daily(header))

    def _is_daily(self, header: str) -> bool:
        days = np.flatnonzero(np.nan_to_num(self.values[header]))
        return bool(len(days) > 2 and np.median(np.diff(days)) < 5)

    def _require_fit(self, choice: Choice) -> None:
        values, insisted = self.values[choice.header], "fall" in self.records.settings.skipped_repairs
        if choice.role in PER_REPORT and not insisted and not patterns.is_cumulative(values):
            raise self._unclear_role(choice.header, choice.role, _NOT_CUMULATIVE)
        if choice.per_report and patterns.never_falls(values):
            self._warn(choice.header, "it never falls", SERIES_OF[choice.role])
        elif choice == Choice("I", "new_cases") and patterns.smoother_than_chance(values):
            self._warn(choice.header, "it varies less than chance would make it", "active")

    def _plain(self, header: str) -> Choice:
        series, sense, _ = self.meanings[header]
        if series == "active":
            return Choice(header, series)
        # Admissions are seldom published as a total, so a few rising weeks are not taken for one.
        if (series, sense) == ("admissions", None) and not patterns.never_falls(self.values[header]):
            return Choice(header, PER_REPORT[series])
        if sense in (None, "total"):
            rising = patterns.is_cumulative(self.values[header])
            return Choice(header, series, _RISING) if rising else Choice(header, PER_REPORT[series], _JAGGED)
        if sense == "weekly" and self._is_daily(header):
            raise InputError(
                f"{self.records.table.place(header)} is called weekly, but has a value on most days, so its "
                "weeks overlap. Keep one row a week, or if the counts are daily set "
                f"{setting(f'columns.{PER_REPORT[series]}', header)}"
            )
        choice = Choice(header, series if sense == "cumulative" else PER_REPORT[series])
        self._require_fit(choice)
        return choice

    def _removed(self, choices: list[Choice]) -> np.ndarray | None:
        """Recoveries and deaths so far, if the table has the recoveries."""
        totals = {
            SERIES_OF[role]: (np.fmax.accumulate if role in PER_REPORT else np.nancumsum)(self.values[header])
            for header, role, *_ in choices
        }
        return totals["recovered"] + np.nan_to_num(totals.get("deaths", 0)) if "recovered" in totals else None

    def _cases(self, header: str, removed: np.ndarray | None, of_cases: list[str]) -> Choice:
        """Cases may be cumulative, new or current, whatever the header says."""
        values, (subject, sense, _) = self.values[header], self.meanings[header]
        if sense not in (None, "total"):
            return self._plain(header)
        rivals = [other for other in of_cases if other != header]
        totals = [self._so_far(rival) for rival in rivals]
        if removed is not None and any(patterns.agree(values + removed, total) for total in totals):
            return Choice(header, "active", ", since it is the cases less the recoveries and deaths")
        if any(patterns.agree(np.nancumsum(values), self.values[rival]) for rival in rivals):
            return Choice(header, "new_cases", ", since it adds up to the total")
        below = any(np.nansum(total - values) > 0.02 * np.nansum(total) for total in totals)
        if subject == "infected" and below:
            return Choice(header, "active", ", since it is below the confirmed cases")
        as_level = subject == "infected" or sense == "total"
        role = patterns.new_or_current(values, removed, named_as_level=as_level)
        if not patterns.is_cumulative(values):
            if role is None:
                raise self._unclear_role(header, "confirmed", _NOT_CUMULATIVE)
            if role == "new_cases" and removed is None and patterns.smoother_than_chance(values):
                self._warn(header, "it varies less than chance would make it", "active")
            return Choice(header, role, _JAGGED)
        if role and removed is not None and patterns.outruns(removed, values):
            return Choice(header, role, ", since the recoveries exceed it")
        if (subject, sense) == ("infected", None) and removed is not None:
            raise self._unclear_role(header, "confirmed", "it could be cumulative or current")
        return Choice(header, "confirmed", _RISING)

    def _so_far(self, header: str) -> np.ndarray:
        found, values = self.meanings.get(header), self.values[header]
        per_report = (found and found.sense == "new") or not patterns.is_cumulative(values)
        return np.nancumsum(values) if per_report else values

    def _reconsider(self, choice: Choice, choices: list[Choice]) -> Choice:
        """Counts per report rise too while an epidemic grows, so the columns beside them have a say."""
        if choice.reason != _RISING or self.meanings[choice.header].sense == "total":
            return choice
        values = self.values[choice.header]
        falls, moves = patterns.falls_and_moves(values)
        totals = [self.values[each.header] for each in choices if each.role in PER_REPORT and each != choice]
        if any(patterns.never_falls(total, fewest_moves=5) for total in totals):
            return choice
        of_cases = choice.role == "confirmed"
        beside_reports = any(other.reason or not of_cases for other in choices if other.per_report)
        if beside_reports and (falls > 0.03 * moves or np.count_nonzero(np.nan_to_num(values)) <= 4):
            return Choice(choice.header, PER_REPORT[choice.role], ", as the columns beside it are")
        usually_total = "confirmed" in choice.header.lower()
        wavers = falls >= 2 and falls >= (0.15 if usually_total else 0.06) * moves
        if of_cases and (wavers or (beside_reports and moves < 30 and not usually_total)):
            raise self._unclear_role(
                choice.header, choice.role, "it could be cumulative, or growing counts per report"
            )
        return choice

    def _unclear_role(self, header: str, series: str, cause: str) -> InputError:
        roles = [PER_REPORT[series], *(["active"] if series == "confirmed" else []), series]
        cures = "".join(f"\n  {DESCRIPTIONS[role]}: {setting(f'columns.{role}', header)}" for role in roles)
        insist = " data.skip_repairs=fall" if cause == _NOT_CUMULATIVE else ""
        return InputError(f"{self.records.table.place(header)}: {cause}. Say what it holds:{cures}{insist}")

    def _warn(self, header: str, cause: str, other_role: str) -> None:
        self.records.remarks.warnings.append(
            f"{self.records.table.place(header)} is read as counts per report, but {cause}. "
            f"If it holds {DESCRIPTIONS[other_role]}, set {setting(f'columns.{other_role}', header)}"
        )
