"""The errors and warnings that bayesvol raises."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

# What is shown beside any result of a fit that has not converged.
NOT_CONVERGED = "The fit has not converged, so these figures may be wrong."


class BayesvolError(ValueError):
    """Base of the errors that name a fault in the input and say what to do about it."""


class DataError(BayesvolError):
    """A series or a file cannot be used as it is."""


class SpecificationError(BayesvolError):
    """An option, a prior or a parameter value is not valid."""


class FormatError(BayesvolError):
    """A file is not a saved fit that this release can open."""


class BayesvolWarning(UserWarning):
    """Base of bayesvol's warnings."""


class DataWarning(BayesvolWarning):
    """The data can be used, but may not be what was meant."""


class ConvergenceWarning(BayesvolWarning):
    """A fit has not converged."""


class ReliabilityWarning(BayesvolWarning):
    """A result is too noisy, or too weakly identified, to take at face value."""


_COLLECTED: ContextVar[list[BayesvolWarning] | None] = ContextVar("collected", default=None)


def warn(message: str, category: type[BayesvolWarning]) -> None:
    """Warn, pointing at the caller's line rather than at the package."""
    if (found := _COLLECTED.get()) is not None:
        found.append(category(message))
    else:
        warnings.warn(message, category, skip_file_prefixes=(str(Path(__file__).parent),))


@contextmanager
def collected() -> Iterator[list[BayesvolWarning]]:
    """Keep this thread's warnings in a list. `catch_warnings` would affect every thread."""
    found: list[BayesvolWarning] = []
    token = _COLLECTED.set(found)
    try:
        yield found
    finally:
        _COLLECTED.reset(token)
