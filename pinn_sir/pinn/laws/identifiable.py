"""Which constants and laws the series could determine even as curves in time."""

from collections.abc import Collection, Iterator, Mapping

from pinn_sir.dynamics.model import Model
from pinn_sir.observation.identifiability import TYPICAL_RATE, rates_to_fix
from pinn_sir.pinn.laws.settings import KNOWN, Dependence


def held_rates(model: Model, fixed: Mapping[str, float], laws: Mapping[str, Dependence]) -> dict[str, float]:
    """All rates without a network of time, at typical values. A few numbers take up no series."""
    steady = [rate for rate in model.rates if rate.name in laws and not laws[rate.name].has_remainder]
    return {**fixed, **{rate.name: rate.default or TYPICAL_RATE for rate in steady}}


def without(rates: Mapping[str, float], name: str) -> dict[str, float]:
    return {key: value for key, value in rates.items() if key != name}


def only_by_smoothness(
    model: Model,
    held: Mapping[str, float],
    laws: Mapping[str, Dependence],
    initial: Mapping[str, float | None],
    series: Collection[str],
) -> Iterator[str]:
    """A warning for each unknown whose every value some curve in time could make up for."""
    varying = [name for name in model.rate_names if name not in held]
    learned = [name for name, law in laws.items() if name in held and law.form != KNOWN and varying]
    weak = [name for name in learned if rates_to_fix(model, without(held, name), series)]
    if initial.get(model.compartments[0], 0) is None and model.rate_names[0] in varying:
        weak.append(f"initial.{model.compartments[0]}")
    for name in weak:
        yield (
            f"Whatever {name} is, a different curve of {' or '.join(varying)} fits the data as well. Its "
            "estimate is the one that makes the curves smoothest, and may be far off. To learn it from the "
            f"data, make a curve constant, as in +model.inputs.{varying[0]}=[], or give another series."
        )
