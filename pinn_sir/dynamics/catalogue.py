"""The built-in models."""

from typing import Any

from pinn_sir.dynamics.model import PEOPLE_PER_DAY, UNIT_INTERVAL, Flow, Model, Rate
from pinn_sir.options import require_choice

SIR = Model(
    name="sir",
    compartments=("S", "I", "R"),
    rates=(Rate("beta"), Rate("gamma", UNIT_INTERVAL)),
    flows=(
        Flow("S", "I", lambda y, k: k.beta * y.S * y.I, reported_as=("confirmed",)),
        Flow("I", "R", lambda y, k: k.gamma * y.I, reported_as=("removed",)),
    ),
    reproduction=lambda k: k.beta / k.gamma,
)

SIRS = Model(
    name="sirs",
    compartments=SIR.compartments,
    rates=(*SIR.rates, Rate("omega", default=1 / 180)),
    flows=(*SIR.flows, Flow("R", "S", lambda y, k: k.omega * y.R)),
    reproduction=SIR.reproduction,
)

SIRD = Model(
    name="sird",
    compartments=("S", "I", "R", "D"),
    rates=(Rate("beta"), Rate("gamma", UNIT_INTERVAL), Rate("mu", UNIT_INTERVAL)),
    flows=(
        Flow("S", "I", lambda y, k: k.beta * y.S * y.I, reported_as=("confirmed",)),
        Flow("I", "R", lambda y, k: k.gamma * y.I, reported_as=("recovered",)),
        Flow("I", "D", lambda y, k: k.mu * y.I, reported_as=("deaths",)),
    ),
    reproduction=lambda k: k.beta / (k.gamma + k.mu),
)

SIRF = Model(
    name="sirf",
    compartments=("S", "I", "R", "F"),
    rates=(
        Rate("rho"),
        Rate("sigma", UNIT_INTERVAL),
        Rate("kappa", UNIT_INTERVAL),
        Rate("theta", UNIT_INTERVAL),
    ),
    flows=(
        Flow("S", "I", lambda y, k: (1 - k.theta) * k.rho * y.S * y.I, reported_as=("confirmed",)),
        Flow("S", "F", lambda y, k: k.theta * k.rho * y.S * y.I, reported_as=("confirmed", "deaths")),
        Flow("I", "R", lambda y, k: k.sigma * y.I, reported_as=("recovered",)),
        Flow("I", "F", lambda y, k: k.kappa * y.I, reported_as=("deaths",)),
    ),
    reproduction=lambda k: k.rho * (1 - k.theta) / (k.sigma + k.kappa),
)

SEIR = Model(
    name="seir",
    compartments=("S", "E", "I", "R"),
    rates=(Rate("beta"), Rate("sigma"), Rate("gamma", UNIT_INTERVAL)),
    flows=(
        Flow("S", "E", lambda y, k: k.beta * y.S * y.I),
        Flow("E", "I", lambda y, k: k.sigma * y.E, reported_as=("confirmed",)),
        Flow("I", "R", lambda y, k: k.gamma * y.I, reported_as=("removed",)),
    ),
    reproduction=lambda k: k.beta / k.gamma,
    infected=("E", "I"),
)


def _living(y: Any) -> Any:
    return y.S + y.E + y.I + y.R


SEIRD_TRAVEL = Model(
    name="seird_travel",
    compartments=("S", "E", "I", "R", "D"),
    rates=(
        Rate("beta"),
        Rate("sigma"),
        Rate("gamma", UNIT_INTERVAL),
        Rate("fatality", UNIT_INTERVAL),
        Rate("n_in", PEOPLE_PER_DAY, default=0.0),
        Rate("n_out", PEOPLE_PER_DAY, default=0.0),
    ),
    flows=(
        Flow("S", "E", lambda y, k: k.beta * y.S * y.I / _living(y)),
        Flow("E", "I", lambda y, k: k.sigma * y.E, reported_as=("confirmed",)),
        Flow("I", "R", lambda y, k: (1 - k.fatality) * k.gamma * y.I, reported_as=("recovered",)),
        Flow("I", "D", lambda y, k: k.fatality * k.gamma * y.I, reported_as=("deaths",)),
        # Arrivals are infected in the same proportion as residents.
        Flow(None, "S", lambda y, k: k.n_in * (y.S + y.R) / _living(y)),
        Flow(None, "E", lambda y, k: k.n_in * (y.E + y.I) / _living(y)),
        Flow("S", None, lambda y, k: k.n_out),
    ),
    reproduction=lambda k: k.beta / k.gamma,
    infected=("E", "I"),
)

MODELS = {model.name: model for model in (SIR, SIRS, SIRD, SIRF, SEIR, SEIRD_TRAVEL)}


def resolve_model(model: str | Model) -> Model:
    if isinstance(model, Model):
        return model
    require_choice("model", model, MODELS)
    return MODELS[model]
