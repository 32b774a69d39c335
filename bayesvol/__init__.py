"""Bayesian volatility modelling on PyMC and ArviZ.

The names in `__all__` are the public interface. The subpackages behind them are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayesvol.analysis.comparison import compare as compare
    from bayesvol.analysis.granger import spillover_probability as spillover_probability
    from bayesvol.data import datasets as datasets
    from bayesvol.data.files import read as read
    from bayesvol.data.prices import returns as returns
    from bayesvol.exceptions import BayesvolError as BayesvolError
    from bayesvol.exceptions import BayesvolWarning as BayesvolWarning
    from bayesvol.exceptions import ConvergenceWarning as ConvergenceWarning
    from bayesvol.exceptions import DataError as DataError
    from bayesvol.exceptions import DataWarning as DataWarning
    from bayesvol.exceptions import FormatError as FormatError
    from bayesvol.exceptions import ReliabilityWarning as ReliabilityWarning
    from bayesvol.exceptions import SpecificationError as SpecificationError
    from bayesvol.inference.fit import Fit as Fit
    from bayesvol.models.bivariate import BivariateSV as BivariateSV
    from bayesvol.models.loading import catalogue as catalogue
    from bayesvol.models.loading import load as load
    from bayesvol.models.priors import Prior as Prior
    from bayesvol.reporting import plot as plot
    from bayesvol.reporting.document import report as report

# Each name loads on first use, so that `import bayesvol` does not import PyMC.
_MODULES = {"datasets": "data.datasets", "plot": "reporting.plot"}
_HOMES = {
    "BayesvolError": "exceptions",
    "BayesvolWarning": "exceptions",
    "BivariateSV": "models.bivariate",
    "ConvergenceWarning": "exceptions",
    "DataError": "exceptions",
    "DataWarning": "exceptions",
    "Fit": "inference.fit",
    "FormatError": "exceptions",
    "Prior": "models.priors",
    "ReliabilityWarning": "exceptions",
    "SpecificationError": "exceptions",
    "catalogue": "models.loading",
    "compare": "analysis.comparison",
    "load": "models.loading",
    "read": "data.files",
    "report": "reporting.document",
    "returns": "data.prices",
    "spillover_probability": "analysis.granger",
}
__all__ = sorted([*_MODULES, *_HOMES])


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _MODULES:
            return import_module(f"{__name__}.{_MODULES[name]}")
        if name in _HOMES:
            return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
        if name == "__version__":
            return import_module("importlib.metadata").version(__name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
