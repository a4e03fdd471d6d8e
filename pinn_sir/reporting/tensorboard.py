"""TensorBoard's record of a fit.

Events are written in batches, each a whole file, so that a kill or a full disk leaves no torn record.
"""

import math
import struct
import time
from collections.abc import Mapping
from io import BytesIO
from pathlib import Path
from typing import Any

import pandas as pd
from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.plugins.hparams import metadata, plugin_data_pb2
from tensorboard.summary.writer.record_writer import RecordWriter

from pinn_sir.pinn.training.loop import Training
from pinn_sir.reporting.figures.fit_figures import TrainingSketch
from pinn_sir.storage import write_bytes

_FLUSH_SECONDS = 5
# Beyond this, daily curves are thinned. TensorBoard itself would sample them.
_MOST_POINTS = 400


class Board:
    def __init__(self, folder: Path, resumed: bool) -> None:
        self.folder = folder
        self._events: list[Event] = []
        self._flushed = time.monotonic()
        self._sketch: TrainingSketch | None = None
        self._next_sketch = 0
        if not resumed:
            # An earlier run's steps would be drawn as part of this one.
            for stale in folder.glob("events.out.tfevents.*"):
                stale.unlink()

    def watch(self, training: Training) -> None:
        """Log each loss term, and now and then the curves."""
        step, costs = training.position.steps, training.costs()
        self.scalars(
            {"loss/total": sum(costs.values())} | {f"loss_{name}": v for name, v in costs.items()}, step
        )
        if step >= self._next_sketch or training.position.stopped:
            curves = training.daily_curves()
            self._sketch = self._sketch or TrainingSketch(curves)
            picture = BytesIO()
            self._sketch.show(curves).savefig(picture, format="png", dpi="figure")
            self.image("training/curves", picture.getvalue(), step)
            self._next_sketch = 4 * step + 1
        if time.monotonic() - self._flushed > _FLUSH_SECONDS:
            self.flush()

    def scalars(self, values: Mapping[str, float], step: int) -> None:
        finite = [
            Summary.Value(tag=tag, simple_value=value) for tag, value in values.items() if abs(value) < 3e38
        ]
        self._add(Summary(value=finite), step)

    def image(self, tag: str, png: bytes, step: int = 0) -> None:
        width, height = struct.unpack(">II", png[16:24])
        image = Summary.Image(height=height, width=width, colorspace=4, encoded_image_string=png)
        self._add(Summary(value=[Summary.Value(tag=tag, image=image)]), step)

    def figure(self, name: str, png: bytes) -> None:
        self.image(f"figures/{name}", png)
        self.flush()

    def curves(self, curves: pd.DataFrame) -> None:
        """The final curves and their bands, with the day as the step."""
        thinned = curves.iloc[::-1][:: math.ceil(len(curves) / _MOST_POINTS)].iloc[::-1]
        for day, row in (
            thinned.drop(columns="date").set_index("t").add_prefix("by_day/").to_dict("index").items()
        ):
            self.scalars(row, day)

    def hparams(self, settings: Mapping[str, Any], metrics: Mapping[str, float]) -> None:
        """With no experiment summary, since TensorBoard would take a whole sweep's columns from one run's."""
        session = plugin_data_pb2.HParamsPluginData()
        for name, value in settings.items():
            kind = {str: "string_value", bool: "bool_value"}.get(type(value), "number_value")
            setattr(session.session_start_info.hparams[name], kind, value)
        start = Summary.Value(
            tag=metadata.SESSION_START_INFO_TAG, metadata=metadata.create_summary_metadata(session)
        )
        self._add(Summary(value=[start]), 0)
        self.scalars(metrics, 0)

    def flush(self) -> None:
        if self._events:
            content = BytesIO()
            writer = RecordWriter(content)
            for event in [Event(wall_time=time.time(), file_version="brain.Event:2"), *self._events]:
                writer.write(event.SerializeToString())
            seconds, nanoseconds = divmod(time.time_ns(), 10**9)
            write_bytes(self.folder / f"events.out.tfevents.{seconds}.{nanoseconds:09d}", content.getvalue())
        self._events, self._flushed = [], time.monotonic()

    def _add(self, summary: Summary, step: int) -> None:
        self._events.append(Event(wall_time=time.time(), step=step, summary=summary))
