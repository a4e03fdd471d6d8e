"""Keep each finished origin of a backtest in its run folder, so that a rerun goes on from there."""

import hashlib
import io
import json
import re
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import pandas as pd
from tqdm import tqdm

import pinn_sir
from pinn_sir.cores import in_forks
from pinn_sir.data.cases import Cases
from pinn_sir.data.regions import Regions
from pinn_sir.forecasting.rounds import Predict, Round
from pinn_sir.storage import write_bytes

# These choose the origins, where to compute them or what to score them on, and change no forecast.
_IMMATERIAL = ("first_origin", "last_origin", "every", "device", "truth", "other_scores")


def fingerprint(cases: Cases | Regions, arguments: Mapping[str, Any]) -> str:
    """A hash of all that a forecast depends on."""
    model = arguments["model"]
    flows = [(flow.source, flow.target, flow.reported_as) for flow in model.flows]
    parts = model.infected, model.active, model.levels
    declaration = model.compartments, model.rates, flows, model.formulas(), *parts
    settings = {key: value for key, value in arguments.items() if key not in (*_IMMATERIAL, "model")}
    # A function's address differs from run to run.
    text = re.sub(r" at 0x\w+", "", repr((pinn_sir.__version__, declaration, settings)))
    digest = hashlib.sha256(text.encode(errors="replace"))
    for part in cases.members.values():
        reading = part.name, part.population, part.report_days, part.unreported, part.skipped_repairs
        digest.update(repr((reading, part.input_hash)).encode(errors="replace"))
        versions = (triangle.changes for triangle in part.triangles.values())
        for table in (part.table, *versions, *part.readings.values()):
            digest.update(pd.util.hash_pandas_object(table).to_numpy().tobytes())
    return digest.hexdigest()


@dataclass(frozen=True)
class KeptOrigins:
    """Takes the place of `map` over the origins."""

    folder: Path
    fingerprint: str
    cores: int = 1

    def missing(self, days: Sequence[pd.Timestamp]) -> list[pd.Timestamp]:
        return [day for day in days if self._read(self._path(day)) is None]

    def _path(self, day: pd.Timestamp) -> Path:
        return self.folder / f"{day:%Y-%m-%d}.npz"

    def __call__(self, predict: Predict, days: Sequence[pd.Timestamp]) -> list[Round]:
        rounds = {day: kept for day in days if (kept := self._read(self._path(day)))}
        missing = [day for day in days if day not in rounds]
        with closing(in_forks(predict, missing, self.cores)) as made:
            for day, result in tqdm(made, "Origins", len(missing), leave=False, disable=None):
                self._write(self._path(day), result)
                rounds[day] = result
        return [rounds[day] for day in days]

    def _write(self, path: Path, result: Round) -> None:
        keys, date = list(result.forecasts), result.date.isoformat()
        header = [self.fingerprint, date, keys, result.warnings, result.failures]
        content = io.BytesIO()
        np.savez(content, header=json.dumps(header), quantiles=np.array([*result.forecasts.values()]))
        write_bytes(path, content.getvalue())

    def _read(self, path: Path) -> Round | None:
        """None if the file is absent, damaged or from other settings or data."""
        try:
            with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as stored:
                made_from, date, keys, warnings, failures = json.loads(stored["header"].item())
                forecasts = dict(zip(map(tuple, keys), stored["quantiles"], strict=True))
        except (OSError, ValueError, KeyError, TypeError, EOFError, BadZipFile):
            return None
        if made_from != self.fingerprint:
            return None
        return Round(pd.Timestamp(date), forecasts, warnings, failures)
