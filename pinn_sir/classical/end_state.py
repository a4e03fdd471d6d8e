"""The state and rates with which one analysis ends and a simulation begins."""

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pinn_sir.classical.initial_state import Start
from pinn_sir.data.cases import to_day
from pinn_sir.dynamics.catalogue import MODELS
from pinn_sir.dynamics.groups import coupled, stratify, suffixes
from pinn_sir.dynamics.model import TIME, Model
from pinn_sir.dynamics.strata import ALL
from pinn_sir.errors import InputError

_SOURCES = "the folder of a fit, estimate or phases run, or a model.pt file"


def end_record(
    model: Model,
    population: float | None,
    date: pd.Timestamp,
    state: np.ndarray,
    rates: dict[str, float],
    day: int,
) -> dict[str, Any]:
    """The last `day`, in the form that summary.json holds under results.handover."""
    return {
        "model": model.base.name,
        "population": population,
        **({"sizes": dict(model.sizes)} if model.sizes else {}),
        "date": f"{date:%Y-%m-%d}",
        "state": dict(zip(model.compartments, state.tolist(), strict=True)),
        "rates": rates,
        **({TIME: day} if model.timed else {}),
    }


def read_end_state(source: Any, model: Model | None) -> Start:
    """From a run folder, a model file, a Fit, or a result with a `handover`. `model` is the user's choice."""
    if isinstance(source, str | os.PathLike):
        found = _from_path(Path(source).expanduser(), model)
    elif hasattr(source, "handover"):
        own = getattr(source, "model", None)
        found = _from_record(source.handover, own if isinstance(own, Model) else model, "start_from")
    elif isinstance(source, Mapping):
        raise InputError("start_from holds several regions. Give one region's fit.")
    elif hasattr(source, "curves"):
        found = _from_groups(source) if hasattr(source, "contacts") else _from_fit(source)
    else:
        raise InputError(f"start_from is a {type(source).__name__}. Give {_SOURCES}, or their Python result.")
    if model is not None and model.base.name != found.model.base.name:
        raise InputError(
            f"simulate.start_from holds the {found.model.name} model, not {model.name}. Leave the model out."
        )
    return found


def _from_path(path: Path, model: Model | None) -> Start:
    place, summary = f"simulate.start_from={path}", path / "summary.json"
    if path.is_file() or (path / "model.pt").is_file():
        # Only a network fit needs torch, which is slow to import.
        from pinn_sir.pinn.loading import load

        return read_end_state(load(path), model)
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
        chosen = stratify(
            chosen, record["sizes"], [[rates.get(f"contacts{a}{b}") for b in ends] for a in ends]
        )
    if set(state) != set(chosen.compartments) or not set(rates) <= set(chosen.rate_names):
        raise InputError(f"{place}: its compartments or rates are not those that the {name} model has now.")
    people = np.array([state[name] for name in chosen.compartments])
    chosen = chosen.shifted(record.get(TIME, 0))
    return Start(chosen, population, to_day(date, f"{place}: its date"), people, rates)


def _from_groups(fit: Any) -> Start:
    """Each group's departure from the overall transmission rate goes into its row of the matrix."""
    parts = {group: _from_fit(each) for group, each in fit.fits.items()}
    first, last = next(iter(parts.values())), fit.curves().groupby("group").last()
    base, sizes = first.model, {group: part.population for group, part in parts.items()}
    transmission, *others = base.rate_names
    rates = {transmission: float(last.loc[ALL, transmission])}
    contacts = fit.contacts * (last.loc[list(parts), transmission].to_numpy()[:, None] / rates[transmission])
    own = tuple(name for name in others if len({part.rates[name] for part in parts.values()}) > 1)
    for end, part in zip(suffixes(sizes), parts.values(), strict=True):
        rates |= {name + end * (name in own): part.rates[name] for name in others}
    model = replace(coupled(base, sizes, contacts, own), warnings=())
    state = np.concatenate([part.state for part in parts.values()])
    warnings = tuple(dict.fromkeys(text for part in parts.values() for text in part.warnings))
    return Start(model, sum(sizes.values()), first.date, state, model.fixed_rates(rates), warnings)


def _from_fit(fit: Any) -> Start:
    if fit.generation is not None:
        raise InputError(
            "simulate.start_from is a fit under a generation interval or with imported cases, which the "
            "equations of simulate do not have. For its coming weeks use pinn-sir forecast. Or give simulate "
            "its last R_t as simulate.r0, with a model whose stages suit the disease."
        )
    model, last = fit.model, fit.curves().iloc[-1]
    state = np.array([last[f"{name}_net"] for name in model.compartments])
    if model.closed:
        # The networks conserve people only to within their residuals.
        state[0] += fit.population - state.sum()
    rates = {name: float(fit.rate(name, [float(last["t"])])[0]) for name in model.rate_names}
    warnings = [] if fit.verdict.passed else ["The fit that this run starts from failed its verification."]
    if not {"confirmed", "active"} & set(fit.observed) and all(
        x.fraction == 1 for x in fit.observed.values()
    ):
        warnings.append(
            f"That fit took every infection to be among the {' and '.join(fit.observed)}, so far too few "
            "people are infected here. Fit again with their share, in loss.series.NAME.fraction."
        )
    if last["rests_on_prior"]:
        warnings.append("The data say little about that fit's last day, so these rates rest on its prior.")
    return Start(model.shifted(last["t"]), fit.population, fit.dates[-1], state, rates, tuple(warnings))
