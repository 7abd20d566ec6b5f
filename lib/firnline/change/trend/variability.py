"""How much a series varies about its fit beyond its stated errors, and with what memory.

A candidate model of the residuals' covariance, for epochs i and j that lie Δ years apart, is

    s² [Dᵢⱼ + r exp(−Δ / τ) + q cᵢ cⱼ exp(−Δ / 1.5)],    s ≥ 1:

the stated variances D, AR(1) noise in continuous time, and a size of the mean seasonal cycle c that changes from
year to year. A short record cannot settle r, τ and q, and the single best candidate gives errors that are too
small. So the candidates on a grid are averaged, each weighted by its prior and its restricted likelihood.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from firnline.kernels import kernel

_CYCLE_MEMORY = 1.5  # years
_RED = np.geomspace(0.15, 1000, 9)  # r and q are in units of the median stated variance
_CYCLE = np.array([0, 0.25, 1, 4, 16, 100])
_NO_RED = 0.1  # the prior probability that r = 0
_MEMORY_ODDS = np.array([1, 1, 1, 1, 1, 1, 0.5])  # for τ = 0, then for τ from the epochs' spacing to the longest
_MEMORY_STEPS = np.linspace(0, 1, _MEMORY_ODDS.size - 1)


def _grid() -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each candidate's r, its index into the memories, its q and its prior probability."""
    red, memory, cycle = (a.ravel() for a in np.meshgrid(_RED, np.arange(_MEMORY_ODDS.size), _CYCLE))
    odds, none = _MEMORY_ODDS[memory], np.zeros(_CYCLE.size, int)
    prior = np.r_[(1 - _NO_RED) * odds / odds.sum(), none + _NO_RED / none.size]
    return np.r_[red, none], np.r_[memory, none], np.r_[cycle, _CYCLE], prior


_R, _TAU, _Q, _PRIOR = _grid()


@dataclass(frozen=True)
class Variability:
    """What one series says about each candidate."""

    deviance: np.ndarray  # −2 ln of the restricted likelihood
    scale: np.ndarray  # s²
    variances: np.ndarray  # D
    cycle: np.ndarray  # c, with a mean square of 1
    decay: np.ndarray  # since the epoch before: a column for each τ, and a last one for the cycle

    @classmethod
    def of(
        cls,
        years: np.ndarray,
        dh: np.ndarray,
        variances: np.ndarray,
        smooth: np.ndarray,
        waves: np.ndarray,
        longest: float,
    ) -> "Variability":
        """`years` ascend; the columns of `smooth` and `waves` are fitted; `longest` is the largest τ, in years."""
        design, error = np.column_stack([smooth, waves]), np.sqrt(variances)
        terms = np.linalg.lstsq(design / error[:, None], dh / error)[0]
        cycle = waves @ terms[smooth.shape[1] :]
        cycle /= np.sqrt(cycle @ cycle / cycle.size) or 1
        decay, unit, freedom = _decay(years, longest), np.median(variances), dh.size - terms.size
        columns = np.column_stack([design, (dh - design @ terms) / np.sqrt(unit)]).copy(order="C")
        log_det, squares = _restricted_likelihood(columns, variances / unit, cycle, decay, _R, _TAU, _Q)
        scale = np.maximum(squares / freedom, 1)
        deviance = log_det + freedom * np.log(scale) + squares / scale
        student = (stdtrit(freedom, 0.975) / ndtri(0.975)) ** 2  # an estimated scale widens the interval
        return cls(deviance, 1 + (scale - 1) * student, variances, cycle, decay)

    @property
    def likelihood(self) -> np.ndarray:
        """Relative to the greatest."""
        return np.exp((self.deviance.min() - self.deviance) / 2)

    def excess(self, prior: np.ndarray | None = None) -> np.ndarray:
        """The posterior mean of the covariance that must be added to that of the measurements."""
        posterior = self.likelihood * (_PRIOR if prior is None else prior)
        weight = self.scale * posterior / posterior.sum()
        size = weight * np.median(self.variances)
        excess = _covariance(self.decay, self.cycle, np.append(np.bincount(_TAU, size * _R), size @ _Q))
        return excess + np.diag((weight.sum() - 1) * self.variances)


def pooled_prior(likelihoods: list[np.ndarray]) -> np.ndarray:
    """The shares of the candidates among many series, by expectation-maximisation (empirical Bayes).

    The default prior counts as one more series, so that no candidate is ruled out.
    """
    table, prior = np.reshape(likelihoods, (-1, _PRIOR.size)), _PRIOR
    for _ in range(200):
        prior = (prior * (1 / (table @ prior) @ table) + _PRIOR) / (len(table) + 1)
    return prior


def lasting_prior() -> np.ndarray:
    """The default prior, with all its weight for AR(1) noise put on the kinds that move a trend.

    Those are at least as large as the measurement errors, with a memory of about a quarter of a year or more.
    """
    quiet, lasting = _PRIOR * (_R == 0), _PRIOR * (_R >= 1) * (_TAU >= 3)
    lasting[_TAU.max() == _TAU] *= 2  # the longest memory counts as much as the others
    return quiet + (1 - _NO_RED) * lasting / lasting.sum()


def _decay(years: np.ndarray, longest: float) -> np.ndarray:
    steps = np.diff(years, prepend=years[0])
    shortest = max(np.median(steps[1:]), steps.mean() / 10)
    memories = shortest * max(longest / shortest, 1) ** _MEMORY_STEPS
    decay = np.exp(-steps[:, None] / np.append(memories, _CYCLE_MEMORY))
    return np.column_stack([np.zeros(years.size), decay])


@kernel(fastmath=True)
def _covariance(decay: np.ndarray, cycle: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The covariance matrix with variance `sizes[k]` for column k of `decay`."""
    result, left = np.empty((cycle.size, cycle.size)), np.empty(sizes.size)
    for i in range(cycle.size):
        for k in range(sizes.size):
            left[k] = sizes[k]
        for j in range(i, -1, -1):
            total = left[-1] * cycle[i] * cycle[j]
            for k in range(sizes.size - 1):
                total += left[k]
            result[i, j] = result[j, i] = total
            for k in range(sizes.size):
                left[k] *= decay[j, k]
    return result


@kernel(fastmath=True)
def _restricted_likelihood(
    columns: np.ndarray,
    variances: np.ndarray,
    cycle: np.ndarray,
    decay: np.ndarray,
    r: np.ndarray,
    tau: np.ndarray,
    q: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """ln|V| + ln|X′V⁻¹X| and the weighted sum of squared residuals, for each candidate V; `columns` is [X y].

    A Kalman filter whitens the columns in time linear in the epochs. Its two states are the AR(1) noise and the
    change in the cycle's size. The candidates g are the innermost loop, which the compiler vectorises.
    """
    (count, width), n = columns.shape, r.size
    noise, size, innovation = np.zeros((width, n)), np.zeros((width, n)), np.zeros((width, n))
    nn, ns, ss = np.zeros(n), np.zeros(n), np.zeros(n)  # the covariance of the estimated states
    keep, noise_gain, size_gain, precision = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n)
    products, log_det, running = np.zeros((width, width, n)), np.zeros(n), np.zeros(n)
    for i in range(count):
        c, fade, variance = cycle[i], decay[i, -1], variances[i]
        for g in range(n):
            keep[g] = decay[i, tau[g]]
        for g in range(n):
            old_nn, old_ns, old_ss = nn[g] * keep[g] ** 2, ns[g] * keep[g] * fade, ss[g] * fade**2
            a, b = r[g] - old_nn - c * old_ns, c * (q[g] - old_ss) - old_ns  # cov(state, innovation)
            p = 1 / (variance + a + c * b)
            nn[g], ns[g], ss[g] = old_nn + a * a * p, old_ns + a * b * p, old_ss + b * b * p
            noise_gain[g], size_gain[g], precision[g] = a * p, b * p, p
        for j in range(width):
            value = columns[i, j]
            for g in range(n):
                new = innovation[j, g] = value - keep[g] * noise[j, g] - c * fade * size[j, g]
                noise[j, g] = keep[g] * noise[j, g] + noise_gain[g] * new
                size[j, g] = fade * size[j, g] + size_gain[g] * new
            for k in range(j + 1):
                for g in range(n):
                    products[j, k, g] += innovation[j, g] * innovation[k, g] * precision[g]
        for g in range(n):  # logarithms are slow, so take one for 16 epochs
            running[g] = running[g] * precision[g] if i % 16 else precision[g]
        if i % 16 == 15 or i == count - 1:
            for g in range(n):
                log_det[g] -= np.log(running[g])
    _eliminate_design(products, log_det)
    return log_det, products[-1, -1]


@kernel(fastmath=True)
def _eliminate_design(products: np.ndarray, log_det: np.ndarray) -> None:
    """Gaussian elimination in the lower triangles. It leaves the sums of squared residuals in the last corner."""
    width = len(products)
    for j in range(width - 1):
        for g in range(log_det.size):
            log_det[g] += np.log(products[j, j, g])
        for k in range(j + 1, width):
            for m in range(j + 1, k + 1):
                for g in range(log_det.size):
                    products[k, m, g] -= products[k, j, g] * products[m, j, g] / products[j, j, g]
