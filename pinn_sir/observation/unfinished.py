"""Notice, from one snapshot alone, that its last reports look unfinished."""

from pinn_sir.data.cases import Cases
from pinn_sir.observation.reports import series_reports


def unfinished_warning(cases: Cases, series: str) -> str | None:
    """A warning with its cures, if a lapse in reporting leaves the last reports in doubt."""
    lapse = series_reports(cases, series).open_lapse
    return lapse.message if lapse else None
