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

import google_crc32c
import numpy as np
import pandas as pd
from PIL import Image, ImageDraw, ImageFont
from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary, SummaryMetadata
from tensorboard.plugins.hparams import plugin_data_pb2

from pinn_sir.pinn.laws.results import estimate
from pinn_sir.pinn.training.loop import Training
from pinn_sir.storage import write_bytes

_FLUSH_SECONDS = 5
# A daily curve with more points than this is thinned. TensorBoard itself would sample them.
_MOST_POINTS = 400
# One panel of the sketch, and its margin, in pixels.
_PANEL = 240
_MARGIN = 28


class Board:
    def __init__(self, folder: Path, resumed: bool) -> None:
        self.folder = folder
        self._events: list[Event] = []
        self._flushed = time.monotonic()
        self._first: dict[str, np.ndarray] = {}
        self._next_sketch = 0
        if not resumed:
            # An earlier run's steps would be drawn as part of this one.
            for stale in folder.glob("events.out.tfevents.*"):
                stale.unlink()

    def watch(self, training: Training) -> None:
        """Log each loss term, the gradient's norm, the constants and effects, and now and then the curves."""
        step, costs = training.position.steps, training.costs()
        self.scalars(
            {"loss/total": sum(costs.values())} | {f"loss_{name}": v for name, v in costs.items()}, step
        )
        numbers = estimate(training.networks, {}, training.loss.parameters, training.inputs.initial)
        self.scalars({f"estimates/{name}": values[0] for name, values in numbers.items()}, step)
        if step:
            self.scalars({"training/gradient_norm": training.stepper.gradient_norm}, step)
        if step >= self._next_sketch or training.position.stopped:
            curves = training.daily_curves()
            self._first = self._first or curves
            self.image("training/curves", _sketch(curves, self._first), step)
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
        plugin = SummaryMetadata.PluginData(plugin_name="hparams", content=session.SerializeToString())
        start = Summary.Value(
            tag="_hparams_/session_start_info", metadata=SummaryMetadata(plugin_data=plugin)
        )
        self._add(Summary(value=[start]), 0)
        self.scalars(metrics, 0)

    def flush(self) -> None:
        if self._events:
            events = [Event(wall_time=time.time(), file_version="brain.Event:2"), *self._events]
            content = b"".join(_record(event.SerializeToString()) for event in events)
            seconds, nanoseconds = divmod(time.time_ns(), 10**9)
            write_bytes(self.folder / f"events.out.tfevents.{seconds}.{nanoseconds:09d}", content)
        self._events, self._flushed = [], time.monotonic()

    def _add(self, summary: Summary, step: int) -> None:
        self._events.append(Event(wall_time=time.time(), step=step, summary=summary))


def _record(event: bytes) -> bytes:
    """A TFRecord. TensorBoard's own writer works out the checksums in Python, a byte at a time."""
    length = struct.pack("<Q", len(event))
    return length + _checksum(length) + event + _checksum(event)


def _checksum(content: bytes) -> bytes:
    """The CRC-32C, masked as that format asks."""
    crc = google_crc32c.value(content)
    return struct.pack("<I", ((crc >> 15 | crc << 17) + 0xA282EAD8) % 2**32)


def _sketch(curves: dict[str, np.ndarray], first: dict[str, np.ndarray]) -> bytes:
    """The curves over their starting values, as a PNG. Matplotlib would take longer than the training."""
    picture = Image.new("RGB", (_PANEL * len(curves), _PANEL), "white")
    pen, inner = ImageDraw.Draw(picture), _PANEL - 2 * _MARGIN
    pen.font = ImageFont.load_default(13)
    for panel, (name, curve) in enumerate(curves.items()):
        both = np.nan_to_num([first[name], curve], posinf=0, neginf=0)
        low, high, left = both.min(), both.max(), panel * _PANEL + _MARGIN
        pen.rectangle((left, _MARGIN, left + inner, _MARGIN + inner), outline="lightgrey")
        pen.text((left, 8), f"{name}: {low:.4g} to {high:.4g}", "black")
        pen.text((left, _MARGIN + inner + 6), f"days 0 to {len(curve) - 1}", "black")
        across = left + np.linspace(0, inner, len(curve))
        for values, colour, width in zip(both, ("darkgrey", "#0072B2"), (1, 2), strict=True):
            down = _MARGIN + inner * (high - values) / (high - low or 1)
            pen.line(np.column_stack([across, down]).ravel().tolist(), colour, width)
    content = BytesIO()
    picture.save(content, "png", compress_level=1)
    return content.getvalue()
