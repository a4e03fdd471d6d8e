"""What a reader of a fit should know about its data and its assumptions."""

from collections.abc import Iterator, Mapping

import numpy as np

from pinn_sir.data.measurements.checks import doubts, floor_of
from pinn_sir.observation.noise import Noise
from pinn_sir.pinn.inputs import KEYS, FitInputs
from pinn_sir.pinn.results.support import direct_series
from pinn_sir.pinn.series import steadiest
from pinn_sir.pinn.settings import READINGS, SERIAL_INTERVAL

# A fraction that moves by this factor is worth a word.
_NOTABLE = 1.3
# Immunity in more than this share of the population changes R_TD enough for a warning.
_LARGE_SHARE = 0.05


def remarks(
    inputs: FitInputs, noise: Mapping[str, Noise], serial_interval: float
) -> tuple[list[str], list[str]]:
    """The notes and the warnings."""
    notes, warnings = [*inputs.notes], [*inputs.warnings]
    if serial_interval != SERIAL_INTERVAL:
        warnings.append(
            "serial_interval sets only rt_linear and rt_exponential. r_effective follows from the model's "
            "rates, or from generation.mean and generation.sd."
        )
    for series, reports in inputs.reports.items():
        warnings += reports.completeness.warnings
        if series in READINGS:
            warnings += doubts(series, inputs.cases.readings[series])
        if (lapse := reports.lapse) and series in direct_series(inputs.observed):
            # A fit to levels takes the reports as they stand.
            if not lapse.over or noise:
                (notes if lapse.over else warnings).append(lapse.message)
        elif (reports.completeness.share != 1).any() and not lapse:
            notes.append(
                f"The last {KEYS.get(series, series)} are corrected for {_corrections(inputs, series)}: "
                f"{reports.completeness.share[-1]:.0%} of the last count is taken to be in."
            )
        elif series == inputs.main:
            notes += _about_a_pause(inputs, series)
    warnings += _about_a_floor(inputs)
    for series in inputs.drifting:
        warnings += _about_the_fraction(inputs, series, noise[series])
    # With every infection reported, the reading of the data has said this already.
    if (fraction := inputs.observed[inputs.main].fraction) < 1 and (immune := _immune_at_first(inputs)) > 0:
        large = immune > _LARGE_SHARE and not inputs.cases.waned
        (warnings if large else notes).append(
            f"At a reported fraction of {fraction:g}, the {KEYS[inputs.main]} before data.start leave "
            f"{immune:.1%} of the population no longer susceptible. data.immune is the share of those who "
            "had recovered that stays immune."
        )
    return notes, warnings


def _about_a_floor(inputs: FitInputs) -> Iterator[str]:
    """Beside another series, the background is learned. Alone, a share cannot tell it from infections."""
    unknown = list(inputs.observed) == ["share"] and inputs.loss.series["share"].background is None
    if unknown and (floor := floor_of(inputs.cases.readings["share"])):
        yield (
            f"The share rests near {floor:.3g} for weeks. It cannot tell how much of that comes from other "
            "causes, so R_t is in doubt wherever the share is below about twice that. If all of it does, "
            f"set loss.series.share.background={floor:.3g}; if none does, set it to 0."
        )


def _corrections(inputs: FitInputs, series: str) -> str:
    late = series in inputs.cases.triangles or inputs.loss.completeness
    causes = {"late reports": late, "coverage": inputs.cases.coverage is not None}
    return " and ".join(name for name, applies in causes.items() if applies)


def _immune_at_first(inputs: FitInputs) -> float:
    """The share of the population that the reports before `data.start` stand for."""
    cases, name = inputs.cases, inputs.main
    if name not in KEYS or not cases.population:
        return 0.0
    return float(cases.earlier(name).max() / inputs.observed[name].fraction / cases.population)


def _about_a_pause(inputs: FitInputs, series: str) -> Iterator[str]:
    last, reported = inputs.reports[series].periods.end[-1], inputs.cases.increments(series)
    if (later := reported.end > last).any() and not reported.counts[later].any():
        yield (
            f"The zeros after {inputs.cases.dates[last]:%Y-%m-%d} count as not yet reported, as after "
            "earlier pauses. If they are true zeros, set loss.completeness=1."
        )


def _about_the_fraction(inputs: FitInputs, series: str, noise: Noise) -> Iterator[str]:
    fraction, dates = noise.more["fraction"], inputs.cases.dates[noise.day]
    first, second = sorted([fraction.argmin(), fraction.argmax()])
    steady, key = steadiest(inputs.observed), KEYS.get(series, series)
    if fraction.max() > _NOTABLE * fraction.min():
        moves = f"the share of infections reported as {key} moves from {fraction[first]:.2g}"
        to = f"{fraction[second]:.2g}"
        if {series, steady} & set(READINGS):
            moves, to = (
                f"the {key} for each infection moves from 100%",
                f"{fraction[second] / fraction[first]:.0%}",
            )
        yield (
            f"Beside the {steady}, {moves} on {dates[first]:%Y-%m-%d} to {to} on "
            f"{dates[second]:%Y-%m-%d}. The fit takes that of the {steady} as constant."
        )
    elif abs(np.log(np.median(fraction) / inputs.observed[series].fraction)) > np.log(_NOTABLE) and (
        inputs.loss.series[key].fraction
    ):
        yield (
            f"Beside the {steady}, loss.series.{key}.fraction is about {np.median(fraction):.2g}, "
            "not as given. The fit takes that value."
        )
