"""Student's allowance for a variance that is itself estimated."""

from functools import cache

from scipy.special import ndtri, stdtrit

_UPPER_END = 0.975  # of a two-sided 95% interval


@cache
def student_widening(degrees_of_freedom: int) -> float:
    """The factor on an estimated variance that makes 1.96 standard errors a 95% interval.

    >>> round(student_widening(10), 2)
    1.29
    """
    return float(stdtrit(degrees_of_freedom, _UPPER_END) / ndtri(_UPPER_END)) ** 2
