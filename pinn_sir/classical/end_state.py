"""The state and rates with which one analysis ends and a simulation begins."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pinn_sir.classical.initial_state import Start
from pinn_sir.data.cases import to_day
from pinn_sir.dynamics.catalogue import MODELS
from pinn_sir.dynamics.groups import stratify, suffixes
from pinn_sir.dynamics.model import TIME, Model
from pinn_sir.errors import InputError

_SOURCES = "the folder of a fit, estimate or phases run, or a model.pt file"


def end_record(
    model: Model, population: float, dates: pd.DatetimeIndex, state: np.ndarray, rates: dict[str, float]
) -> dict[str, Any]:
    """The last of the `dates`, in the form that summary.json holds under results.handover."""
    return {
        "model": model.base.name,
        **({"sizes": dict(model.sizes)} if model.sizes else {}),
        "population": population,
        "date": f"{dates[-1]:%Y-%m-%d}",
        "state": dict(zip(model.compartments, state.tolist(), strict=True)),
        "rates": rates,
        **({TIME: len(dates) - 1} if model.timed else {}),
    }


def read_end_state(source: Any, model: Model | None, day: Any, draws: int | None, seed: int) -> Start:
    """From a run folder, a model file, a fit, or a result with a `handover`. `model` is the user's choice.

    Only a network fit has an earlier `day` to start on, and posterior `draws`.
    """
    if isinstance(source, str | os.PathLike):
        source = _opened(Path(source).expanduser(), model)
    if isinstance(source, Start):
        found = source
    elif hasattr(source, "handover"):
        own = getattr(source, "model", None)
        found = _from_record(source.handover, own if isinstance(own, Model) else model, "start_from")
    elif hasattr(source, "by_day"):
        # Only a network fit needs torch, which is slow to import.
        from pinn_sir.classical.fitted_start import start_of

        found = start_of(source, day, draws, seed)
    else:
        raise InputError(f"start_from is a {type(source).__name__}. Give {_SOURCES}, or their Python result.")
    if found.history is None and (draws or (day is not None and to_day(day, "simulate.start") != found.date)):
        raise InputError(
            f"simulate.{'draws' if draws else 'start'} needs a simulate.start_from made by fit. A run of "
            "estimate or phases hands over only its last day, with exact rates. Leave the key out."
        )
    if model is not None and model.base.name != found.model.base.name:
        raise InputError(
            f"simulate.start_from holds the {found.model.name} model, not {model.name}. Leave the model out."
        )
    return found


def _opened(path: Path, model: Model | None) -> Any:
    """The fit in a file or folder, or else the `Start` that its summary holds."""
    place, summary = f"simulate.start_from={path}", path / "summary.json"
    if path.is_file() or (path / "model.pt").is_file():
        from pinn_sir.pinn.loading import load

        return load(path)
    if not path.exists():
        raise InputError(f"{place} does not exist. Name {_SOURCES}.")
    try:
        run = json.loads(summary.read_text(encoding="utf-8"))
        record, own = run["results"]["handover"], run.get("config", {}).get("model", {}).get("_target_")
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{place} holds no rates to start from. Name {_SOURCES}.") from error
    if own and model is None:
        # It may bear the name of a built-in model.
        raise InputError(f"{place} used your own model. Name it again with model._target_={own}")
    return _from_record(record, model, place)


def _from_record(record: Mapping[str, Any], model: Model | None, place: str) -> Start:
    try:
        name, population, date = str(record["model"]), float(record["population"]), record["date"]
        state, rates = ({key: float(x) for key, x in record[part].items()} for part in ("state", "rates"))
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"{place}: its last state and rates are incomplete. Run that analysis again."
        ) from error
    chosen = model.base if model is not None and model.base.name == name else MODELS.get(name)
    if chosen is None:
        raise InputError(
            f"{place} used your own model, {name}. Name it again with model._target_=module.NAME."
        )
    if "sizes" in record:
        # The rates hold the contact matrix.
        ends = suffixes(record["sizes"])
        contacts = [[rates.get(f"contacts{a}{b}") for b in ends] for a in ends]
        chosen = stratify(chosen, record["sizes"], contacts)
    if set(state) != set(chosen.compartments) or not set(rates) <= set(chosen.rate_names):
        raise InputError(f"{place}: its compartments or rates are not those that the {name} model has now.")
    people = np.array([state[name] for name in chosen.compartments])
    chosen = chosen.shifted(record.get(TIME, 0))
    return Start(chosen, population, to_day(date, f"{place}: its date"), people, rates)
