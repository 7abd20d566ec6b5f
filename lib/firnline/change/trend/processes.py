"""The random processes that make up a series' variability, and the algebra of their sums.

Each has one state, which steps from epoch to epoch as x ← decay x + noise, where the noise's variance is the
`renewal`. The series sees `loading` x. So all that follows, except the full matrix, is linear in the epochs.
"""

from typing import NamedTuple

import numpy as np

from firnline.kernels import kernel

# The processes. Between the white noise and the walk lie the AR(1) processes, by ascending memory.
MEMORY_COUNT = 5
WHITE = 0
WALK = MEMORY_COUNT + 1
CYCLE = MEMORY_COUNT + 2
PROCESS_COUNT = MEMORY_COUNT + 3

_CYCLE_MEMORY = 1.5
"""Years over which the size of the seasonal cycle forgets its past."""


class Shapes(NamedTuple):
    """What defines the processes of one series, whatever the epochs at which they are wanted."""

    memories: np.ndarray  # years, of the AR(1) processes
    walk_rate: float  # the variance that the walk gains in a year
    wave_terms: np.ndarray  # the coefficients of the design that give the mean cycle, with a mean square of 1


class Processes(NamedTuple):
    """A row an epoch and a column a process. All but the walk have a variance of 1."""

    decay: np.ndarray
    renewal: np.ndarray
    loading: np.ndarray


@kernel(fastmath=True)
def processes_at(shapes: Shapes, years: np.ndarray, design: np.ndarray) -> Processes:
    """At ascending `years`, which have these rows of the `design`."""
    epoch_count = years.size
    decay = np.zeros((epoch_count, PROCESS_COUNT))
    renewal = np.ones((epoch_count, PROCESS_COUNT))
    loading = np.ones((epoch_count, PROCESS_COUNT))

    # The intercept absorbs the walk's start. Its variance keeps that of a persistent walk positive.
    renewal[0, WALK] = shapes.walk_rate * 2 * shapes.memories[-1]
    for epoch in range(1, epoch_count):
        step = years[epoch] - years[epoch - 1]
        for memory in range(MEMORY_COUNT):
            decay[epoch, WHITE + 1 + memory] = np.exp(-step / shapes.memories[memory])
        decay[epoch, CYCLE] = np.exp(-step / _CYCLE_MEMORY)
        for process in range(PROCESS_COUNT):
            renewal[epoch, process] = 1 - decay[epoch, process] ** 2
        decay[epoch, WALK] = 1.0
        renewal[epoch, WALK] = shapes.walk_rate * step

    for epoch in range(epoch_count):
        cycle = 0.0
        for term in range(shapes.wave_terms.size):
            cycle += shapes.wave_terms[term] * design[epoch, term]
        loading[epoch, CYCLE] = cycle
    return Processes(decay, renewal, loading)


@kernel(fastmath=True)
def variances_of_sum(processes: Processes, weights: np.ndarray) -> np.ndarray:
    """For each process, the variance of its weighted sum over the epochs."""
    variances = np.zeros(PROCESS_COUNT)
    reach = np.zeros(PROCESS_COUNT)  # how much of an epoch's new noise gets into the sum
    for epoch in range(weights.size - 1, -1, -1):
        for process in range(PROCESS_COUNT):
            reach[process] += weights[epoch] * processes.loading[epoch, process]
            variances[process] += processes.renewal[epoch, process] * reach[process] ** 2
            reach[process] *= processes.decay[epoch, process]
    return variances


@kernel(fastmath=True)
def covariance_matrix(processes: Processes, sizes: np.ndarray) -> np.ndarray:
    """That of the sum of the processes, with each one's variance multiplied by its element of `sizes`."""
    decay, renewal, loading = processes
    epoch_count = len(decay)
    covariance = np.empty((epoch_count, epoch_count))
    variance = np.zeros(PROCESS_COUNT)  # of each state at `epoch`
    remaining = np.empty(PROCESS_COUNT)  # its covariance between `epoch` and `later`
    for epoch in range(epoch_count):
        for process in range(PROCESS_COUNT):
            variance[process] *= decay[epoch, process] ** 2
            variance[process] += sizes[process] * renewal[epoch, process]
            remaining[process] = variance[process]
        for later in range(epoch, epoch_count):
            total = 0.0
            for process in range(PROCESS_COUNT):
                if later > epoch:
                    remaining[process] *= decay[later, process]
                total += remaining[process] * loading[epoch, process] * loading[later, process]
            covariance[epoch, later] = total
            covariance[later, epoch] = total
    return covariance


@kernel(fastmath=True)
def whitened(processes: Processes, sizes: np.ndarray, variances: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """L⁻¹ `columns` by a Kalman filter, where L L′ is the `covariance_matrix` plus the independent `variances`."""
    decay, renewal, loading = processes
    epoch_count, column_count = columns.shape
    white = np.empty((epoch_count, column_count))
    states = np.zeros((column_count, PROCESS_COUNT))  # as estimated from each column
    uncertainty = np.zeros((PROCESS_COUNT, PROCESS_COUNT))  # the covariance of those estimates' errors
    with_innovation = np.empty(PROCESS_COUNT)  # each state's covariance with the innovation

    for epoch in range(epoch_count):
        innovation_variance = variances[epoch]
        for process in range(PROCESS_COUNT):
            for other in range(PROCESS_COUNT):
                uncertainty[process, other] *= decay[epoch, process] * decay[epoch, other]
            uncertainty[process, process] += sizes[process] * renewal[epoch, process]
            covariance = 0.0
            for other in range(PROCESS_COUNT):
                covariance += uncertainty[process, other] * loading[epoch, other]
            with_innovation[process] = covariance
            innovation_variance += covariance * loading[epoch, process]
        precision = 1 / innovation_variance
        inverse_error = np.sqrt(precision)

        for process in range(PROCESS_COUNT):
            gain = with_innovation[process] * precision
            for other in range(PROCESS_COUNT):
                uncertainty[process, other] -= gain * with_innovation[other]

        for column in range(column_count):
            innovation = columns[epoch, column]
            for process in range(PROCESS_COUNT):
                states[column, process] *= decay[epoch, process]
                innovation -= loading[epoch, process] * states[column, process]
            for process in range(PROCESS_COUNT):
                states[column, process] += with_innovation[process] * precision * innovation
            white[epoch, column] = innovation * inverse_error
    return white
