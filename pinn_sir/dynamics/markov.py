"""The exact Markov chain, by Gillespie's direct method: every run takes its next event at the same time."""

import re
from itertools import accumulate, pairwise

import numpy as np

from pinn_sir.dynamics.process import Process
from pinn_sir.dynamics.roles import fixed_pace_flows

# Single precision counts whole people exactly up to 2**24, and halves the memory that each event touches.
_SINGLE_PRECISION_PEOPLE = 2**20
_NEGATIVE_AND_ODD = np.int32(1 - 2**31)


def advance_exact(
    process: Process, state: np.ndarray, days: int, generator: np.random.Generator
) -> np.ndarray:
    small = process.population <= _SINGLE_PRECISION_PEOPLE and process.model.closed
    rows = _tracked_rows(process)
    chains = _Chains(process, state[rows].astype(np.float32 if small else np.float64), days, rows)
    with np.errstate(all="ignore"):
        while chains.running:
            chains.step(generator)
    derived = np.linalg.lstsq(process.effects[:, rows], process.effects, rcond=None)[0].T.round(9)
    history = derived @ (chains.history() - state[rows])
    history += state
    return history.round(out=history)


def _tracked_rows(process: Process) -> list[int]:
    """The compartments that the flows read, and just enough other rows for the rest to follow from them."""
    model, effects = process.model, process.effects
    read = set(re.findall(r"\by\.(\w+)", " ".join(model.formulas()[0])))
    guarded = {source for _, source in fixed_pace_flows(model)}
    rows = [row for row, name in enumerate(model.compartments) if name in read or row in guarded]
    for row in range(effects.shape[1]):
        if np.linalg.matrix_rank(effects[:, [*rows, row]]) > np.linalg.matrix_rank(effects[:, rows]):
            rows.append(row)
    return rows


class _Chains:
    """The runs that have not yet reached the last day. `state` holds only the tracked `rows`."""

    def __init__(self, process: Process, state: np.ndarray, days: int, rows: list[int]) -> None:
        self.process, self.state, self.days, self.rows = process, state, days, rows
        self.running = self.count = state.shape[1]
        # Where each run's next midnight goes in the record: day * count + run.
        self.slot = np.arange(self.count)
        self.record = np.full((len(state), days * self.count), np.nan, state.dtype)
        # Counting down to midnight keeps the clock as precise on the last day as on the first. Hazards are
        # population fractions, so a day lasts as many units as there are people.
        self.day_length = float(process.population)
        self.time_left = np.full(self.count, self.day_length, state.dtype)
        effects = process.effects[:, rows].astype(np.int8)
        self.first_effect, self.effect_steps = effects[0, :, None], np.diff(effects, axis=0)[:, :, None]

    def step(self, generator: np.random.Generator) -> None:
        *thresholds, total = accumulate(self._hazards())
        wait, pick = self._uniforms(generator)
        np.log(wait, out=wait)
        wait /= total
        self.time_left += wait
        # The negation also catches the NaN of a run in which nothing can happen any more.
        (late,) = (~(self.time_left > 0)).nonzero()
        if late.size:
            self._close_days(late)
        pick *= total
        change = self.first_effect
        for threshold, effect_step in zip(thresholds, self.effect_steps, strict=True):
            change = change + effect_step * (pick > threshold).view(np.int8)
        self.state += change.astype(self.state.dtype)
        if self.running < 0.9 * len(self.slot):
            self._drop_finished()

    def history(self) -> np.ndarray:
        """(days, rows, runs). A day without events takes the state of the day before."""
        history = self.record.reshape(-1, self.days, self.count).swapaxes(0, 1)
        for before, day in pairwise(history):
            np.copyto(day, before, where=np.isnan(day[0]))
        return history

    def _hazards(self) -> list[np.ndarray]:
        model = self.process.model
        fractions = dict(zip(self.rows, self.state * (1 / self.day_length), strict=True))
        state = [fractions.get(row) for row in range(len(model.compartments))]
        hazards = model.flow_values(state, self.process.scaled_rates)
        for flow, source in fixed_pace_flows(model):
            hazards[flow] = hazards[flow] * (fractions[source] > 0)
        return hazards

    def _uniforms(self, generator: np.random.Generator) -> np.ndarray:
        """Two numbers in (0, 1] for each run, from one draw of 64 bits."""
        bits = generator.bit_generator.random_raw(len(self.slot)).view(np.int32)
        bits |= _NEGATIVE_AND_ODD
        values = bits.astype(self.state.dtype)
        values *= -(2.0**-31)
        return values.reshape(2, -1)

    def _close_days(self, late: np.ndarray) -> None:
        """Record the runs whose next event falls after midnight."""
        end = self.record.shape[1]
        late = late[self.slot[late] < end]
        slot = self.slot[late]
        for record, row in zip(self.record, self.state, strict=True):
            record[slot] = row[late]
        left = self.time_left[late]
        midnights = np.fmin(1 - left / self.day_length, self.days).astype(int)
        slot += midnights * self.count
        self.slot[late], self.time_left[late] = slot, left + midnights * self.day_length
        finished = late[slot >= end]
        self.time_left[finished] = np.inf
        self.running -= len(finished)

    def _drop_finished(self) -> None:
        (kept,) = (self.slot < self.record.shape[1]).nonzero()
        self.state, self.slot, self.time_left = (
            self.state.take(kept, axis=1),
            self.slot[kept],
            self.time_left[kept],
        )
