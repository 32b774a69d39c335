"""The errors and warnings that bayesvol raises."""

import warnings
from pathlib import Path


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


def warn(message: str, category: type[BayesvolWarning]) -> None:
    """Warn, pointing at the caller's line rather than at the package."""
    warnings.warn(message, category, skip_file_prefixes=(str(Path(__file__).parent),))
