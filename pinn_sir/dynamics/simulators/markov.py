"""The exact Markov chain, by Gillespie's direct method: every run takes its next event at the same time."""

import re
from itertools import accumulate, pairwise

import numpy as np

from pinn_sir.dynamics.roles import fixed_pace_flows
from pinn_sir.dynamics.simulators.process import Process

# Single precision counts whole people exactly up to 2**24, and halves the memory that each event touches.
_SINGLE_PRECISION_PEOPLE = 2**20
# The sign bit and the lowest bit. With both set, 32 random bits are a negative number, and never zero.
_NEGATIVE_AND_ODD = np.int32(1 - 2**31)
# 2**32 over the square of the golden ratio, as in Fibonacci hashing.
_GOLDEN = np.int32(0x61C88647)
# How many events each run takes between two checks for the end of its day.
_EVENTS = 4


def advance_exact(
    process: Process, state: np.ndarray, days: int, generator: np.random.Generator
) -> np.ndarray:
    small = process.population <= _SINGLE_PRECISION_PEOPLE and process.model.closed
    # The formulas of groups hold numbers that single precision would round to zero.
    small &= not process.model.sizes
    rows = _tracked_rows(process)
    chains = _Chains(process, state[rows].astype(np.float32 if small else np.float64), days, rows)
    with np.errstate(all="ignore"):
        while len(chains.slot):
            for wait, pick in zip(*chains.draw(generator), strict=True):
                chains.step(wait, pick)
            chains.close_days()
    derived = np.linalg.lstsq(process.effects[:, rows], process.effects, rcond=None)[0].T.round(9)
    history = derived @ chains.history()
    history += state - derived @ state[rows]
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
        self.count = state.shape[1]
        # Where each run's next midnight goes in the record: day * count + run.
        self.slot = np.arange(self.count)
        self.record = np.full((len(state), days * self.count), np.nan, state.dtype)
        # Counting down to midnight keeps the clock as precise on the last day as on the first. Hazards are
        # population fractions, so a day lasts as many units as there are people.
        self.day_length = float(process.population)
        self.time_left = np.full(self.count, self.day_length, state.dtype)
        effects = process.effects[:, rows].astype(np.int8)
        self.first_effect, self.effect_steps = effects[0, :, None], np.diff(effects, axis=0)[:, :, None]

    def draw(self, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """For the next few events of each run: minus an exponential number, and a uniform one in (0, 1]."""
        bits = generator.bit_generator.random_raw(_EVENTS // 2 * len(self.slot)).view(np.int32)
        # Random bits are the costliest part, so each draw serves twice. Multiplying by `_GOLDEN` gives a
        # second number, and the pairs are spread evenly over the unit square.
        wait, pick = (_uniform(part, self.state.dtype) for part in (bits * _GOLDEN, bits))
        return np.log(wait, out=wait).reshape(_EVENTS, -1), pick.reshape(_EVENTS, -1)

    def step(self, wait: np.ndarray, pick: np.ndarray) -> None:
        """One event in each run, unless it would fall after midnight."""
        *thresholds, total = accumulate(self._hazards())
        wait /= total
        self.time_left += wait
        pick *= total
        change = self.first_effect
        for threshold, effect_step in zip(thresholds, self.effect_steps, strict=True):
            change = change + effect_step * (pick > threshold).view(np.int8)
        self.state += (change * (self.time_left > 0).view(np.int8)).astype(self.state.dtype)

    def close_days(self) -> None:
        """Record the runs that wait at midnight. The chain has no memory, so their next day starts afresh."""
        end = self.record.shape[1]
        (late,) = (~(self.time_left > 0) & (self.slot < end)).nonzero()
        slot = self.slot[late]
        for record, row in zip(self.record, self.state, strict=True):
            record[slot] = row[late]
        # Where no event is possible any more, the wait for one was endless.
        self.slot[late] = np.where(np.isfinite(self.time_left[late]), slot + self.count, end)
        self.time_left[late] = self.day_length
        going = self.slot < end
        if np.count_nonzero(going) < 0.95 * len(going):
            self.state, self.slot = self.state.compress(going, axis=1), self.slot[going]
            self.time_left, self.process = self.time_left[going], self.process.among(going)

    def history(self) -> np.ndarray:
        """(days, rows, runs). A run that has come to rest keeps its last state."""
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


def _uniform(bits: np.ndarray, dtype: np.dtype) -> np.ndarray:
    values = (bits | _NEGATIVE_AND_ODD).astype(dtype)
    values *= -(2.0**-31)
    return values
