"""Finding the leading edge of radar echoes: the OCOG threshold, and Brisset and Rémy's error-function fit.

Their section "Retracking" has no numbered equation. It fits an error function to the echo by least squares
(`_fit_erf`), takes the middle of that for the surface, and integrates the retracked echo for its energy (`_energy`).
"""

from functools import partial
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
import pandas as pd
from scipy.special import ndtr

from firnline.errors import InputError
from firnline.kernels import in_threads, kernel

Retracker = Literal["erf", "ocog"]

MIN_WIDTH = 0.4
"""Gates. No edge is sharper than the compressed pulse, and a fit that tried to be would have no single answer."""

# The kernels write a row of numbers for each echo, and give a flag as its place in the list.
_FLAGS = ["ok", "no_echo", "no_leading_edge", "no_fit"]
_OK, _NO_ECHO, _NO_LEADING_EDGE, _NO_FIT = range(len(_FLAGS))
_COLUMNS = ["flag", "gate", "width", "amplitude", "floor", "start", "stop", "energy"]
_FLAG, _GATE, _WIDTH, _AMPLITUDE, _FLOOR, _START, _STOP, _ENERGY = range(len(_COLUMNS))

_FEWEST_GATES = 8
_FOOT_GATES = 6  # fitted before the threshold; as many before those give the noise floor
_TOP_GATES = 3  # fitted from the first peak on
_LEAST_FIRST_WIDTH = 0.6  # gates; a fit starts clear of `MIN_WIDTH`
_TOLERANCE = 0.002  # gates; a fit ends when its step is smaller
_MOST_ITERATIONS = 60

_TABLE_STEPS = 64  # entries in each σ of the tabulated normal curve
_TABLE_REACH = 6  # σ on each side
_TABLE_Z = np.linspace(-_TABLE_REACH, _TABLE_REACH, 2 * _TABLE_REACH * _TABLE_STEPS + 1)
_TABLE_CUMULATIVE = ndtr(_TABLE_Z)
_TABLE_DENSITY = np.exp(-(_TABLE_Z**2) / 2) / np.sqrt(2 * np.pi)


class _Edge(NamedTuple):
    """The parameters of power(k) = floor + amplitude · Φ((k − gate) / width), or a step in them."""

    gate: float
    width: float
    amplitude: float


def find_edges(
    power: Any, retracker: Retracker = "erf", *, threshold: float = 0.3, first_gate: int = 0
) -> pd.DataFrame:
    """The leading edge of each row of `power`, as a fractional `gate` counted from 0.

    "ocog" takes the first rise through `threshold` times the amplitude √(Σw⁴ / Σw²), from `first_gate` on.
    "erf" goes on to fit floor + amplitude · Φ((k − gate) / width), Φ(z) = (1 + erf(z / √2)) / 2, by least squares
    to the gates k in `range(start, stop)`: from the foot of that rise to just past its first peak.

    `energy` is the power above the noise floor, summed over a quarter of the window from the edge on, so it
    does not depend on where the tracker put the echo. Both are NaN unless `flag` is "ok".

    >>> edge = find_edges([2 + 50 * ndtr((np.arange(64) - 20.25) / 1.5)]).iloc[0]
    >>> edge.flag, round(float(edge.gate), 2), round(float(edge.width), 2)
    ('ok', 20.25, 1.5)
    """
    power = np.require(power, float, ["C", "W"])
    if retracker not in get_args(Retracker):
        raise InputError(f"retracker must be erf or ocog, not {retracker!r}")
    if not 0 < threshold < 1:
        raise InputError(f"threshold is a share of the echo's amplitude, between 0 and 1, not {threshold}")
    if power.ndim != 2 or not 0 <= first_gate <= power.shape[1] - _FEWEST_GATES:
        raise InputError(
            f"echoes must be rows of at least {_FEWEST_GATES} usable gates, not an array of shape {power.shape}"
        )

    results = np.full((len(power), len(_COLUMNS)), np.nan)
    fit_erf = retracker == "erf"
    in_threads(partial(_find_edges, power, fit_erf, float(threshold), first_gate, results), len(power))
    flag = pd.Categorical.from_codes(results[:, _FLAG].astype(np.int8), _FLAGS)
    return pd.DataFrame(results, columns=_COLUMNS, copy=False).assign(flag=flag)


@kernel
def _find_edges(
    power: np.ndarray,
    fit_erf: bool,
    threshold: float,
    first_gate: int,
    results: np.ndarray,
    first_row: int,
    stop_row: int,
) -> None:
    """Fill these rows of `results`, which come as NaN."""
    for row in range(first_row, stop_row):
        echo = power[row]
        result = results[row]
        amplitude = _ocog_amplitude(echo)
        if not 0 < amplitude < np.inf:
            result[_FLAG] = _NO_ECHO
            continue

        level = threshold * amplitude
        rise = first_gate  # becomes the first gate above the level
        while rise < len(echo) and echo[rise] <= level:
            rise += 1
        if rise == first_gate or rise > len(echo) - _TOP_GATES:
            result[_FLAG] = _NO_LEADING_EDGE
            continue
        gate = rise - (echo[rise] - level) / (echo[rise] - echo[rise - 1])

        start = max(rise - _FOOT_GATES, first_gate)
        floor_start = max(start - _FOOT_GATES, first_gate)
        floor_stop = max(start, first_gate + 1)
        floor = _mean(echo, floor_start, floor_stop)
        if fit_erf:
            stop = min(_first_peak(echo, rise) + _TOP_GATES, len(echo))
            edge = _fit_erf(echo, start, stop, floor, gate)
            gate = edge.gate
            amplitude = edge.amplitude
            result[_WIDTH] = edge.width
            result[_START] = start
            result[_STOP] = stop

        result[_GATE] = gate
        result[_AMPLITUDE] = amplitude
        result[_FLOOR] = floor
        if np.isnan(gate):
            result[_FLAG] = _NO_FIT
        else:
            result[_FLAG] = _OK
            result[_ENERGY] = _energy(echo, gate, floor)


@kernel(fastmath={"reassoc", "contract"})
def _ocog_amplitude(echo: np.ndarray) -> float:
    """√(Σw⁴ / Σw²): the height of the box that the offset centre of gravity (OCOG) method puts in the echo's place."""
    sum_of_squares = 0.0
    sum_of_fourth_powers = 0.0
    for k in range(len(echo)):
        square = echo[k] * echo[k]
        sum_of_squares += square
        sum_of_fourth_powers += square * square
    return np.sqrt(sum_of_fourth_powers / sum_of_squares)


@kernel(inline="always")
def _energy(echo: np.ndarray, gate: float, floor: float) -> float:
    """The power above the floor in a quarter of the window from the edge on. Gates past its end count as the mean."""
    span = len(echo) // 4
    start = int(gate + 1)
    stop = min(start + span, len(echo))
    return span * (_mean(echo, start, stop) - floor)


@kernel
def _mean(echo: np.ndarray, start: int, stop: int) -> float:
    total = 0.0
    for k in range(start, stop):
        total += echo[k]
    return total / (stop - start)


@kernel
def _first_peak(echo: np.ndarray, k: int) -> int:
    """The first gate from k on at which the three-gate running mean stops rising."""
    while k + 2 < len(echo) and echo[k + 2] > echo[k - 1]:
        k += 1
    return k


@kernel(fastmath={"reassoc", "contract", "arcp"})
def _fit_erf(echo: np.ndarray, start: int, stop: int, floor: float, threshold_gate: float) -> _Edge:
    """The least-squares edge by Gauss-Newton, halving any step that raises the misfit; NaN if that fails."""
    peak = stop - _TOP_GATES
    first_width = max((peak - threshold_gate) / 3, _LEAST_FIRST_WIDTH)
    first_amplitude = _mean(echo, peak, stop) - floor
    best = _Edge(threshold_gate + first_width / 2, first_width, first_amplitude)
    least_misfit = np.inf
    step = _Edge(0.0, 0.0, 0.0)

    for _ in range(_MOST_ITERATIONS):
        trial = _stepped(best, step)
        misfit, next_step = _gauss_newton_step(echo, start, stop, floor, trial)
        if misfit <= least_misfit:
            best = trial
            least_misfit = misfit
            step = _scaled(next_step, _damping(step, next_step))
        else:
            step = _scaled(step, 0.5)

        if abs(step.gate) + abs(step.width) < _TOLERANCE:
            final = _stepped(best, step)
            within_fitted_gates = start + 1 < final.gate < stop - 1 and best.width < stop - start
            if best.amplitude > 0 and within_fitted_gates:
                return final
            break
    return _Edge(np.nan, np.nan, np.nan)


@kernel(inline="always")
def _stepped(edge: _Edge, step: _Edge) -> _Edge:
    return _Edge(edge.gate + step.gate, edge.width + step.width, edge.amplitude + step.amplitude)


@kernel(inline="always")
def _scaled(step: _Edge, factor: float) -> _Edge:
    return _Edge(factor * step.gate, factor * step.width, factor * step.amplitude)


@kernel(inline="always")
def _damping(last_step: _Edge, step: _Edge) -> float:
    """The share of a step to take. One that turns back on the last is shortened, or the fit would swing."""
    overlap = step.gate * last_step.gate + step.width * last_step.width
    last_length_squared = last_step.gate**2 + last_step.width**2 + 1e-30  # the first step has none before it
    share_undone = max(-overlap / last_length_squared, 0.0)
    return 1 / (1 + share_undone)


@kernel(inline="always")
def _gauss_newton_step(echo: np.ndarray, start: int, stop: int, floor: float, edge: _Edge) -> tuple[float, _Edge]:
    """The sum of squares at this edge, and the step from it, which keeps the width within its bound.

    With z = (k − gate) / width, the model's derivatives by amplitude, gate and width are a, g / unit and w / unit,
    where a = Φ(z), g = φ(z), w = z φ(z) and unit = −width / amplitude. With r the residual, the normal equations are

        | aa ag aw |   | amplitude step    |   | ar |
        | ag gg gw | · | gate step / unit  | = | gr |
        | aw gw ww |   | width step / unit |   | wr |

    in which each pair of letters is the sum of that product over the gates.
    """
    aa = ag = aw = gg = gw = ww = 0.0
    ar = gr = wr = 0.0
    misfit = 0.0
    for k in range(start, stop):
        z = (k - edge.gate) / edge.width
        a, g = _normal_curve(z)
        w = z * g
        r = echo[k] - floor - edge.amplitude * a
        aa += a * a
        ag += a * g
        aw += a * w
        gg += g * g
        gw += g * w
        ww += w * w
        ar += a * r
        gr += g * r
        wr += w * r
        misfit += r * r

    # Eliminate the amplitude, which leaves two equations.
    gg -= ag * ag / aa
    gw -= ag * aw / aa
    ww -= aw * aw / aa
    gr -= ag * ar / aa
    wr -= aw * ar / aa

    # The width is solved for first, so that the others can follow it where it meets its bound.
    unit = -edge.width / edge.amplitude
    free_width_step = unit * (gg * wr - gw * gr) / (gg * ww - gw * gw)
    width_step = max(free_width_step, MIN_WIDTH - edge.width)
    gate_step = (unit * gr - gw * width_step) / gg
    amplitude_step = (ar - (ag * gate_step + aw * width_step) / unit) / aa
    return misfit, _Edge(gate_step, width_step, amplitude_step)


@kernel(inline="always")
def _normal_curve(z: float) -> tuple[float, float]:
    """Φ(z) and φ(z) to 1e-7, by a Taylor step from the table: several times as fast as erf and exp."""
    z = min(z, _TABLE_REACH) if z > -_TABLE_REACH else -_TABLE_REACH  # NaN too must land inside the table
    entry = int((z + _TABLE_REACH) * _TABLE_STEPS + 0.5)
    entry_z = entry / _TABLE_STEPS - _TABLE_REACH
    entry_density = _TABLE_DENSITY[entry]
    dz = z - entry_z
    cumulative = _TABLE_CUMULATIVE[entry] + entry_density * dz * (1 - entry_z * dz / 2)
    density = entry_density * (1 - entry_z * dz + (entry_z * entry_z - 1) * dz * dz / 2)
    return cumulative, density
