"""The format of model.pt: tensors, numbers and text only, so that it loads with weights_only=True."""

import os
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import asdict
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import nn

from pinn_sir.data.stored import from_record, to_record
from pinn_sir.devices import resolve_device
from pinn_sir.dynamics.equations.renewal import renewal_model
from pinn_sir.dynamics.formula import parse
from pinn_sir.dynamics.generation import Generation
from pinn_sir.dynamics.model import Flow, Model, Rate
from pinn_sir.errors import InputError
from pinn_sir.observation.chain import Observation
from pinn_sir.observation.noise import Noise
from pinn_sir.pinn.inputs import COUNTLESS
from pinn_sir.pinn.laws.settings import Dependence
from pinn_sir.pinn.networks.curves import Constant, Networks
from pinn_sir.pinn.networks.custom import Custom, Tabulated
from pinn_sir.pinn.networks.heads import Head
from pinn_sir.pinn.networks.laws import Effect, Level
from pinn_sir.pinn.networks.mlp import Mlp
from pinn_sir.pinn.networks.windowed import Windowed
from pinn_sir.pinn.results.verification import Verdict
from pinn_sir.pinn.settings import LossSettings
from pinn_sir.storage import plain, write_bytes

FORMAT_VERSION = 3
_AS_THEY_ARE = ("serial_interval", "notes", "training_warnings", "loss_values", "numbers", "holdout")
_BODIES: dict[str, Any] = {"windowed": Windowed, "mlp": Mlp, "tabulated": Tabulated}


def write_tensors(path: str | os.PathLike[str], content: Mapping[str, Any]) -> None:
    buffer = BytesIO()
    torch.save(content, buffer)
    write_bytes(path, buffer.getvalue())


def read_tensors(path: Path) -> Any:
    # torch.load skips the archive's checksums, so a flipped bit would pass for a weight.
    with zipfile.ZipFile(path) as archive:
        if archive.testzip():
            raise ValueError("a checksum is wrong")
    return torch.load(path, map_location="cpu", weights_only=True)


def stored(fit: Mapping[str, Any]) -> dict[str, Any]:
    networks = fit["networks"]
    return {
        "format_version": FORMAT_VERSION,
        "model": _store_model(networks.model),
        "cases": to_record(fit["cases"], torch.from_numpy),
        "networks": {name: _store_curve(networks.base(name), networks.days) for name in networks.names},
        "laws": {
            name: {**law.effect.dependence._asdict(), "weights": _weights(law.effect)}
            for name, law in networks.laws.items()
        },
        "covariates": {
            name: {"values": torch.tensor(column.to_numpy()), "lag": networks.covariates.attrs["lags"][name]}
            for name, column in networks.covariates.items()
        },
        "solution": torch.tensor(fit["solution"]),
        "deviations": {name: torch.from_numpy(x.copy()) for name, x in fit["deviations"].items()},
        "noise": {name: _converted(vars(n), torch.tensor) for name, n in fit["noise"].items()},
        "observed": plain({name: asdict(x) for name, x in fit["observed"].items()}),
        "loss": plain(asdict(fit["loss"])),
        "verdict": asdict(fit["verdict"]),
        **{name: fit[name] for name in _AS_THEY_ARE},
    }


def read(path: str | os.PathLike[str], device: str | torch.device) -> dict[str, Any]:
    file = Path(path) / "model.pt" if Path(path).is_dir() else Path(path)
    if not file.is_file():
        raise InputError(
            f"{file}: there is no such file. Give the run folder of a finished fit, or its model.pt."
        )
    try:
        content = read_tensors(file)
        version = content["format_version"]
        fit = restored(content) if version <= FORMAT_VERSION else None
    except (
        Exception
    ) as error:  # Damage can surface as any error of zipfile, pickle, torch or the checks here.
        raise InputError(
            f"{file} is damaged, or is not a model saved by pinn_sir ({type(error).__name__}). "
            "Copy the file again, or rerun the fit."
        ) from error
    if fit is None:
        raise InputError(
            f"{file} has format version {version}, which a later pinn_sir wrote. Upgrade pinn_sir."
        )
    for each in fit.get("regions", {"": fit}).values():
        each["networks"].to(resolve_device(device))
    return fit


def restored(content: dict[str, Any]) -> dict[str, Any]:
    """The fields of a Fit. A file of several regions holds those of each, under "regions"."""
    if "regions" not in content:
        return _restore(_upgraded(content))
    return content | {"regions": {name: restored(each) for name, each in content["regions"].items()}}


def _upgraded(content: dict[str, Any]) -> dict[str, Any]:
    """A file of any earlier format, in the present one."""
    if content["format_version"] == 1:
        loss, model = content["loss"], _restore_model(content["model"])
        how = {
            "delay_mean": loss["delay_mean"],
            "delay_sd": loss["delay_sd"],
            "fraction": loss["reported_fraction"],
        }
        content = content | {
            "loss_values": {},
            "observed": dict.fromkeys(content["noise"] or model.reported_series, how),
        }
    if content["format_version"] <= 2:
        content = content | {"laws": {}, "covariates": {}, "numbers": {}, "holdout": None}
    return content


def _restore(content: Mapping[str, Any]) -> dict[str, Any]:
    cases, curves = from_record(content["cases"]), content["networks"]
    days = len(cases.dates) - 1
    fixed = {name: curve["value"] for name, curve in curves.items() if curve["kind"] == "constant"}
    bodies = {name: _restore_body(curve, days) for name, curve in curves.items() if name not in fixed}
    heads = {name: Head(**curves[name]["head"]) for name in bodies}
    effects = {
        name: Effect(Dependence(x["inputs"], x["form"]), x["weights"]) for name, x in content["laws"].items()
    }
    covariates = _restore_covariates(content["covariates"], cases.dates)
    return {
        "cases": cases,
        "networks": Networks(
            _restore_model(content["model"]),
            cases.population or COUNTLESS,
            days,
            bodies,
            heads,
            fixed,
            effects,
            covariates,
        ),
        "solution": content["solution"].numpy(),
        "deviations": {name: values.numpy() for name, values in content["deviations"].items()},
        "noise": {name: Noise(**_converted(n, np.asarray)) for name, n in content["noise"].items()},
        "observed": {name: Observation(**keys) for name, keys in content["observed"].items()},
        "loss": LossSettings(**content["loss"]),
        "verdict": Verdict(**content["verdict"]),
        **{name: content[name] for name in _AS_THEY_ARE},
    }


def _restore_covariates(stored: Mapping[str, Any], dates: pd.DatetimeIndex) -> pd.DataFrame:
    table = pd.DataFrame({name: x["values"].numpy() for name, x in stored.items()})
    table = table.set_axis(pd.date_range(dates[0], periods=len(table))) if stored else table.reindex(dates)
    table.attrs["lags"] = {name: x["lag"] for name, x in stored.items()}
    return table


def _converted(noise: Mapping[str, Any], convert: Callable[[Any], Any]) -> dict[str, Any]:
    more = {name: convert(values) for name, values in noise.get("more", {}).items()}
    return {**noise, "fitted": convert(noise["fitted"]), "more": more}


def _store_curve(curve: Any, days: int) -> dict[str, Any]:
    body = curve.body
    if isinstance(body, Constant):
        return {"kind": "constant", "value": body.value}
    stored: dict[str, Any] = {"kind": "tabulated", "shape": {}, "head": asdict(curve.head)}
    if isinstance(body, Windowed):
        stored |= {
            "kind": "windowed",
            "shape": {"spacing": int(body.spacing), "units": body.hidden_bias.shape[1]},
        }
    elif isinstance(body, Mlp):
        stored |= {"kind": "mlp", "shape": {"width": len(body.biases[0]), "depth": len(body.biases) - 1}}
    elif isinstance(body, Level):
        stored["kind"] = "level"
    elif isinstance(body, Custom):
        stored["own_weights"] = _weights(body)
        body = Tabulated(days, stored["own_weights"], body)
    else:
        stored["own_weights"] = body.own_weights
    return stored | {"weights": _weights(body)}


def _weights(module: nn.Module) -> dict[str, torch.Tensor]:
    return {name: value.cpu() for name, value in module.state_dict().items()}


def _restore_body(curve: Mapping[str, Any], days: int) -> nn.Module:
    if curve["kind"] == "level":
        return Level(curve["weights"]["level"])
    # A generator of its own leaves the caller's random numbers as they were.
    own = curve["kind"] == "tabulated"
    extra = {"own_weights": curve["own_weights"]} if own else {"generator": torch.Generator()}
    body = _BODIES[curve["kind"]](days, **curve["shape"], **extra)
    body.load_state_dict(curve["weights"])
    return body


def _store_model(model: Model) -> dict[str, Any]:
    formulas, reproduction = model.formulas()
    flows = zip(model.flows, formulas, strict=True)
    return plain(
        {
            **{name: getattr(model, name) for name in ("name", "compartments", "infected", "active")},
            "rates": [asdict(rate) for rate in model.rates],
            "flows": [(flow.source, flow.target, formula, flow.reported_as) for flow, formula in flows],
            "reproduction": reproduction,
            "levels": dict(model.levels),
            "outsiders": dict(model.outsiders),
            "generation": model.generation and asdict(model.generation),
        }
    )


def _restore_model(stored: Mapping[str, Any]) -> Model:
    if interval := stored.get("generation"):
        generation = Generation(tuple(interval["pmf"]), interval["mean_sd"])
        return renewal_model(stored["name"], generation, len(stored["rates"]) > 2)
    return Model(
        name=stored["name"],
        rates=tuple(Rate(**rate) for rate in stored["rates"]),
        flows=tuple(Flow(a, b, parse(text, "y, k"), tuple(series)) for a, b, text, series in stored["flows"]),
        reproduction=parse(stored["reproduction"], "k") if stored["reproduction"] else None,
        outsiders=stored.get("outsiders", {}),
        levels={name: tuple(names) for name, names in stored.get("levels", {}).items()},
        **{name: tuple(stored[name]) for name in ("compartments", "infected", "active")},
    )
