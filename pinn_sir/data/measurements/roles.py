"""Find the columns that hold a share, a concentration or coverage, and those that go with them."""

from pinn_sir.data.assembly.column_checks import Choice
from pinn_sir.data.assembly.records import Records
from pinn_sir.data.measurements import names
from pinn_sir.data.measurements.cells import holds_measurements
from pinn_sir.data.parsing import headers
from pinn_sir.data.settings import MEASURED, READINGS, SERIES_OF
from pinn_sir.data.text import listing, quoted, setting
from pinn_sir.errors import InputError

_NEEDS = {"detection_limit": ("concentration",), "water_flow": ("concentration",), "site": READINGS}
# The plainer header wins. Beside counts, only a plain share is read: positivity is made of the same cases.
_TESTS = {
    "share": (names.is_share_of_visits, names.is_share),
    "concentration": (names.is_per_volume, names.is_concentration),
}


def named_choices(records: Records) -> list[Choice]:
    """The columns that the user named, and a bare `value` that its file or a column of units explains."""
    table, named = records.table, records.settings.columns.named()
    given = [
        Choice(header, role) for role in MEASURED if role in named and (header := table.find(named[role]))
    ]
    for header in [] if any(choice.role in READINGS for choice in given) else _free(records):
        for label in records.labels_of(header):
            if (role := names.measured_in(label)) and _is_open(records, role) and not headers.meaning(label):
                return [*given, Choice(header, role, f", as {quoted(label)} says")]
    return given


def recognise(records: Records, chosen: list[Choice]) -> list[Choice]:
    """The further columns with a usual header, beside those `chosen` for any role."""
    free = [header for header in _free(records) if header not in [choice.header for choice in chosen]]
    numeric = [header for header in free if holds_measurements(records.table, header)]
    found: list[Choice] = []
    for role, (plainly, loosely) in _TESTS.items():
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
    _require_company(records, chosen + found)
    return found


def _require_company(records: Records, choices: list[Choice]) -> None:
    """Nothing that the user named may go unused."""
    roles = {choice.role for choice in choices}
    needs = _NEEDS | {"coverage": tuple(SERIES_OF), "denominator": ("share", *SERIES_OF)}
    for choice in choices:
        if (
            choice.role in needs
            and choice.role not in records.settings.series
            and not roles & set(needs[choice.role])
        ):
            wanted = "count" if choice.role == "coverage" else needs[choice.role][0]
            key = "new_cases" if wanted == "count" else wanted
            raise InputError(
                f"{records.table.place(choice.header)}: data.columns.{choice.role} goes with a {wanted} "
                f"in the same table, and none was found. Name it, as in data.columns.{key}=HEADER."
            )
    if {"coverage", "denominator"} <= roles - set(records.settings.series) and "share" not in roles:
        raise InputError("data.columns has both coverage and denominator for one count. Keep one of them.")


def point_out(records: Records, choices: list[Choice], unused: list[str]) -> None:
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
    for role, (test, applies, hint) in hints.items():
        header = next(filter(test, unused), None)
        if header and applies and role not in roles and _is_open(records, role):
            # Counts that follow the number of reporting hospitals mislead, so that one is a warning.
            (remarks.warnings if role == "coverage" else remarks.notes).append(
                f"{records.table.place(header)} looks like {hint}, set {setting(f'columns.{role}', header)}"
            )


def _is_open(records: Records, role: str) -> bool:
    """Whether a role is left to be recognised. With `data.per`, the numbers are counts or rates of them."""
    settings = records.settings
    return getattr(settings.columns, role) is None and role not in settings.series and settings.per is None


def _free(records: Records) -> list[str]:
    named = [records.table.find(name) for name in records.settings.headers]
    return [header for header in records.free_columns if header not in named]
