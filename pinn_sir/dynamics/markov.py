"""The exact Markov chain, by Gillespie's direct method: every run takes its next event at the same time."""

from itertools import accumulate

import numpy as np

from pinn_sir.dynamics.process import TALLIES, Process
from pinn_sir.dynamics.roles import fixed_pace_flows

# Single precision counts whole people exactly up to 2**24, and halves the memory that each event touches.
_SINGLE_PRECISION_PEOPLE = 2**20


def advance_exact(
    process: Process, state: np.ndarray, days: int, generator: np.random.Generator
) -> np.ndarray:
    small = process.population <= _SINGLE_PRECISION_PEOPLE and process.model.closed
    chains = _Chains(process, state.astype(np.float32 if small else np.float64), days)
    with np.errstate(all="ignore"):
        while chains.running:
            chains.step(generator)
    return chains.history()


class _Chains:
    """The runs that have not yet reached the last day."""

    def __init__(self, process: Process, state: np.ndarray, days: int) -> None:
        self.process, self.state, self.days = process, state, days
        self.running = state.shape[1]
        self.runs = np.arange(self.running)
        self.day = np.zeros(self.running, int)
        # Counting down to midnight keeps the clock as precise on the last day as on the first.
        self.time_left = np.ones(self.running, state.dtype)
        self.record = np.full((days, self.running, len(state)), np.nan, state.dtype)
        self.first_effect = process.effects[0].astype(np.int8)[:, None]
        self.effect_steps = np.diff(process.effects, axis=0).astype(np.int8)[:, :, None]

    def step(self, generator: np.random.Generator) -> None:
        *thresholds, total = accumulate(self._hazards())
        wait, pick = self._uniforms(generator)
        np.log(wait, out=wait)
        wait /= total
        wait *= 1 / self.process.population
        self.time_left += wait
        # The negation also catches the NaN of a run in which nothing can happen any more.
        late = np.flatnonzero(~(self.time_left > 0))
        if late.size:
            self._close_days(late)
        pick *= total
        change = self.first_effect
        for threshold, effect_step in zip(thresholds, self.effect_steps, strict=True):
            change = change + effect_step * (pick > threshold).view(np.int8)
        self.state += change
        if self.running < 0.9 * len(self.runs):
            self._drop_finished()

    def history(self) -> np.ndarray:
        for day in range(1, self.days):
            np.copyto(self.record[day], self.record[day - 1], where=np.isnan(self.record[day]))
        return self.record.transpose(0, 2, 1)

    def _hazards(self) -> list[np.ndarray]:
        fractions = self.state[:-TALLIES] * (1 / self.process.population)
        hazards = self.process.model.flow_values(list(fractions), self.process.scaled_rates)
        for flow, source in fixed_pace_flows(self.process.model):
            hazards[flow] = hazards[flow] * (self.state[source] > 0)
        return hazards

    def _uniforms(self, generator: np.random.Generator) -> np.ndarray:
        """Two numbers in (0, 1] for each run, from one draw of 64 bits."""
        bits = generator.bit_generator.random_raw(len(self.runs)).view(np.int32)
        values = (bits & 0x7FFFFFFF).astype(self.state.dtype)
        values += 0.5
        values *= 2.0**-31
        return values.reshape(2, -1)

    def _close_days(self, late: np.ndarray) -> None:
        """Record the runs whose next event falls after midnight. Days without events are filled in later."""
        late = late[self.day[late] < self.days]
        self.record[self.day[late], self.runs[late]] = self.state[:, late].T
        overshoot = np.fmin(-self.time_left[late], self.days)
        skipped = np.floor(overshoot)
        self.day[late] += skipped.astype(int) + 1
        self.time_left[late] = 1 - (overshoot - skipped)
        finished = late[self.day[late] >= self.days]
        self.time_left[finished] = np.inf
        self.running -= len(finished)

    def _drop_finished(self) -> None:
        kept = np.flatnonzero(self.day < self.days)
        self.state = self.state.take(kept, axis=1)
        self.runs, self.day, self.time_left = self.runs[kept], self.day[kept], self.time_left[kept]
