"""Keep each finished origin of a backtest in its run folder, so that a rerun goes on from there."""

import hashlib
import io
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import pandas as pd
from tqdm import tqdm

import pinn_sir
from pinn_sir.data.cases import Cases
from pinn_sir.forecasting.backtest import OriginResult, Predict
from pinn_sir.storage import write_bytes

# These choose the origins, or where to compute them, and change no forecast.
_IMMATERIAL = ("first_origin", "last_origin", "every", "device")


def fingerprint(cases: Cases, arguments: Mapping[str, Any]) -> str:
    """A hash of all that a forecast depends on."""
    model = arguments["model"]
    flows = [(flow.source, flow.target, flow.reported_as) for flow in model.flows]
    declaration = model.compartments, model.rates, flows, model.formulas(), model.infected, model.active
    settings = {key: value for key, value in arguments.items() if key not in (*_IMMATERIAL, "model")}
    reading = cases.population, cases.report_days, cases.unreported, cases.skipped_repairs, cases.input_hash
    content = pinn_sir.__version__, declaration, settings, reading, cases.table.to_csv()
    return hashlib.sha256(repr(content).encode(errors="replace")).hexdigest()


@dataclass(frozen=True)
class KeptOrigins:
    """Takes the place of `map` over the origins."""

    folder: Path
    fingerprint: str

    def __call__(self, predict: Predict, days: Sequence[pd.Timestamp]) -> Iterator[OriginResult]:
        for day in tqdm(days, desc="Origins", leave=False, disable=None):
            path = self.folder / f"{day:%Y-%m-%d}.npz"
            result = self._read(path)
            if result is None:
                result = predict(day)
                self._write(path, result)
            yield result

    def _write(self, path: Path, result: OriginResult) -> None:
        keys = [(name, target) for name, targets in result.forecasts.items() for target in targets]
        header = [self.fingerprint, result.reference_date.isoformat(), keys, result.warnings]
        content = io.BytesIO()
        quantiles = np.array([result.forecasts[name][target] for name, target in keys])
        np.savez(content, header=json.dumps(header), quantiles=quantiles)
        write_bytes(path, content.getvalue())

    def _read(self, path: Path) -> OriginResult | None:
        """None if the file is absent, damaged or from other settings or data."""
        try:
            with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as stored:
                made_from, reference, keys, warnings = json.loads(stored["header"].item())
                result = OriginResult(pd.Timestamp(reference), {}, warnings)
                for (name, target), quantiles in zip(keys, stored["quantiles"], strict=True):
                    result.forecasts.setdefault(name, {})[target] = quantiles
        except (OSError, ValueError, KeyError, TypeError, EOFError, BadZipFile):
            return None
        return result if made_from == self.fingerprint else None
