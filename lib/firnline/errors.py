"""Errors that a user can correct, shown as one line with no traceback, and warnings about the data."""

import math
import warnings


class InputError(ValueError):
    """The files or parameters are wrong. The message names the cause and, where there is one, the cure."""

    def _render_traceback_(self) -> list[str]:
        """IPython's hook: show the message alone."""
        return [f"Error: {self}"]


class UnsuitedInput(InputError):
    """The data are sound, but this method does not apply to them: too short a record, say.

    When the runner chooses the notebooks itself, it lists such a notebook as skipped, not as failed.
    """


class DataWarning(UserWarning):
    """A result stands, but something about it must not be missed. A report shows it as one of its warnings."""


class RejectedResult(DataWarning):
    """The method's own checks reject its result. It is still returned, but a report gives it no headline."""


def reject(reason: str) -> None:
    """Issue a `RejectedResult` warning."""
    warnings.warn(reason, RejectedResult, stacklevel=3)


def warn(message: str) -> None:
    """Issue a `DataWarning`."""
    warnings.warn(message, DataWarning, stacklevel=3)


def require_positive(**values: float | None) -> None:
    """Refuse any named value that is not a finite number above zero. None stands for a default and passes."""
    for name, value in values.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{name} must be a number above 0, not {value}")
