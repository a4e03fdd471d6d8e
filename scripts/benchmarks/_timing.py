"""How the benchmarks time jobs that they compare."""

import time

import numpy as np


def median_seconds(jobs, repeats):
    """The jobs take turns, so that a slow spell of the machine falls on all alike. The first turn is free."""
    times = np.zeros((1 + repeats, len(jobs)))
    for turn, index in np.ndindex(times.shape):
        start = time.perf_counter()
        jobs[index]()
        times[turn, index] = time.perf_counter() - start
    return np.median(times[1:], axis=0)
