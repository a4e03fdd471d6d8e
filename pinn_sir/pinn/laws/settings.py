"""The arguments `inputs`, `form`, `covariates` and `initial` of a fit, checked against its model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from pinn_sir.dynamics.model import TIME, Model
from pinn_sir.errors import InputError
from pinn_sir.options import listed, require_choice, require_mapping, require_range

NETWORK = "network"
LINEAR = "linear"
# The form of a rate that is a covariate itself.
KNOWN = "known"
LEARN = "learn"


class Dependence(NamedTuple):
    """What a rate depends on, where that is not time alone."""

    inputs: tuple[str, ...]
    form: str

    @property
    def reads(self) -> tuple[str, ...]:
        """The compartments and covariates among the inputs."""
        return tuple(name for name in self.inputs if name != TIME)

    @property
    def has_remainder(self) -> bool:
        return TIME in self.inputs


@dataclass(frozen=True)
class LawSettings:
    inputs: Mapping[str, Any] | None = None
    form: str = NETWORK
    covariates: Any = None
    initial: Mapping[str, Any] | None = None
    # Whether the cases are those of one among several regions or groups.
    several: bool = False

    def dependences(self, model: Model, rates: Mapping[str, Any]) -> dict[str, Dependence]:
        """By rate, including those of time alone. `rates` may name a covariate as a known curve."""
        require_choice("model.form", self.form, (NETWORK, LINEAR))
        found = {name: Dependence((x,), KNOWN) for name, x in rates.items() if isinstance(x, str)}
        for name, known in found.items():
            if known.inputs[0] in (TIME, *model.compartments):
                raise InputError(
                    f"model.rates.{name} takes a number or a covariate's name. To learn {name} as a function "
                    f"of {known.inputs[0]}, set +model.inputs.{name}=[{known.inputs[0]}]."
                )
        for name, given in require_mapping("+model.inputs", self.inputs).items():
            inputs = tuple(listed(given))
            if given is None:
                continue
            if not all(isinstance(x, str) and inputs.count(x) == 1 for x in inputs):
                raise InputError(
                    f"model.inputs.{name} is {given!r}. List t, compartments and covariates, each once."
                )
            if rates.get(name) is not None:
                raise InputError(
                    f"model.rates.{name} fixes the rate that model.inputs.{name} would learn. Keep one."
                )
            found[name] = Dependence(inputs, self.form)
        for name in found:
            require_choice(f"rate of the {model.name} model", name, model.rate_names)
        return found

    def first_day(self, model: Model, region: str) -> dict[str, float | None]:
        """The people in some compartments. None for those whose number is to be learned."""
        found = {}
        for name, people in require_mapping("+model.initial", self.initial).items():
            require_choice(f"compartment of the {model.name} model", name, model.compartments)
            if isinstance(people, Mapping):
                require_choice(f"name in model.initial.{name}, which must have every region", region, people)
                people = people[region]
            elif self.several and people not in (LEARN, 0):
                raise InputError(
                    f"model.initial.{name} is one number, but there are several regions or groups. Give one "
                    f"for each, as in +model.initial.{name}.NAME=PEOPLE, or set it to {LEARN}."
                )
            if people != LEARN:
                require_range(f"model.initial.{name}, which may also be {LEARN},", people, 0)
            found[name] = None if people == LEARN else float(people)
        return found


NO_LAWS = LawSettings()
