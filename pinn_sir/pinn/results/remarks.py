"""What a reader of a fit should know about its data and its assumptions."""

from collections.abc import Iterator, Mapping

import numpy as np

from pinn_sir.data.text import plural
from pinn_sir.dynamics.renewal import Renewal
from pinn_sir.observation.noise import Noise
from pinn_sir.observation.unfinished import unfinished_warning
from pinn_sir.pinn.inputs import KEYS, FitInputs
from pinn_sir.pinn.settings import SERIAL_INTERVAL

# A fraction that moves by this factor is worth a word.
_NOTABLE = 1.3


def remarks(
    inputs: FitInputs, noise: Mapping[str, Noise], serial_interval: float
) -> tuple[list[str], list[str]]:
    """The notes and the warnings."""
    notes, warnings = [*inputs.notes], [*inputs.warnings]
    if serial_interval != SERIAL_INTERVAL and not isinstance(inputs.model, Renewal):
        warnings.append(
            "serial_interval sets only rt_linear and rt_exponential, and does not change r_effective. "
            "For R_t under your interval, set generation.mean and generation.sd."
        )
    for series, reports in inputs.reports.items():
        if series not in KEYS or not len(reports.periods.end):
            continue
        warnings += reports.completeness.warnings
        if reports.late:
            notes.append(
                f"The last {KEYS[series]} are corrected for late reports: "
                f"{reports.completeness.share[-1]:.0%} of the last count is taken to be in."
            )
        elif series == inputs.main or inputs.observed[series].from_infection:
            warnings += _about_the_end(inputs, series)
    for series in inputs.drifting:
        warnings += _about_the_fraction(inputs, series, noise[series])
    return notes, warnings


def _about_the_end(inputs: FitInputs, series: str) -> Iterator[str]:
    cases = inputs.cases
    last, reported = inputs.reports[series].periods.end[-1], cases.increments(series)
    if last < reported.end[-1] and not reported.counts[reported.end > last].any():
        yield (
            f"The {KEYS[series]} stop dead after {cases.dates[last]:%Y-%m-%d}. Reporting may have "
            f"stopped, so the zeros since ({plural(reported.end[-1] - last, 'day')}) count as unreported. "
            f"To leave them out, set data.end={cases.dates[last]:%Y-%m-%d}. If they are true zeros, "
            "set loss.completeness=1."
        )
    elif inputs.loss.completeness is None and series not in cases.triangles:
        yield from filter(None, [unfinished_warning(cases, series)])


def _about_the_fraction(inputs: FitInputs, series: str, noise: Noise) -> Iterator[str]:
    fraction, dates = noise.more["fraction"], inputs.cases.dates[noise.fitted[:, 0].astype(int)]
    first, second = sorted([fraction.argmin(), fraction.argmax()])
    steady = next(name for name in ("admissions", "deaths") if name in inputs.observed)
    if fraction.max() > _NOTABLE * fraction.min():
        yield (
            f"Beside the {steady}, the share of infections reported as {KEYS[series]} moves from "
            f"{fraction[first]:.2g} on {dates[first]:%Y-%m-%d} to {fraction[second]:.2g} on "
            f"{dates[second]:%Y-%m-%d}. The fit takes that of the {steady} as constant."
        )
    elif abs(np.log(np.median(fraction) / inputs.observed[series].fraction)) > np.log(_NOTABLE) and (
        inputs.loss.series[KEYS[series]].fraction
    ):
        yield (
            f"Beside the {steady}, loss.series.{KEYS[series]}.fraction is about {np.median(fraction):.2g}, "
            "not as given. The fit takes that value."
        )
