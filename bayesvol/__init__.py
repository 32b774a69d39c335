"""Bayesian volatility modelling on PyMC and ArviZ.

The names in `__all__` are the public interface. The subpackages behind them are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesvol.caches import prepare_pytensor

if TYPE_CHECKING:
    from bayesvol import classical as classical
    from bayesvol.analysis.backtesting import backtest as backtest
    from bayesvol.analysis.checks import posterior_predictive as posterior_predictive
    from bayesvol.analysis.checks import prior_sensitivity as prior_sensitivity
    from bayesvol.analysis.comparison import compare as compare
    from bayesvol.analysis.copersistence import copersistence as copersistence
    from bayesvol.analysis.direction import variance_changes as variance_changes
    from bayesvol.analysis.evidence import Backtest as Backtest
    from bayesvol.analysis.forecasting import Forecast as Forecast
    from bayesvol.analysis.forecasting import forecast as forecast
    from bayesvol.analysis.granger import spillover_probability as spillover_probability
    from bayesvol.analysis.losses import risk as risk
    from bayesvol.analysis.moments import moments as moments
    from bayesvol.analysis.panels import fit_many as fit_many
    from bayesvol.analysis.portfolio import hedge_ratios as hedge_ratios
    from bayesvol.analysis.portfolio import portfolio_weights as portfolio_weights
    from bayesvol.analysis.residuals import residual_checks as residual_checks
    from bayesvol.analysis.responses import impulse_response as impulse_response
    from bayesvol.analysis.responses import spillover_checks as spillover_checks
    from bayesvol.analysis.stationarity import stationarity as stationarity
    from bayesvol.analysis.unit_root import unit_root as unit_root
    from bayesvol.analysis.unit_root import unit_root_table as unit_root_table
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
    from bayesvol.forward.filtered import Filtered as Filtered
    from bayesvol.inference.fit import Fit as Fit
    from bayesvol.models.bivariate import BivariateSV as BivariateSV
    from bayesvol.models.extending import sample as sample
    from bayesvol.models.garch import GARCH as GARCH
    from bayesvol.models.loading import catalogue as catalogue
    from bayesvol.models.loading import load as load
    from bayesvol.models.priors import Prior as Prior
    from bayesvol.models.spillover import Spillover as Spillover
    from bayesvol.models.sv import SV as SV
    from bayesvol.reporting import plot as plot
    from bayesvol.reporting.document import report as report
    from bayesvol.reporting.tables import export as export

# Each name loads on first use, so that `import bayesvol` does not import PyMC.
_MODULES = {"classical": "classical", "datasets": "data.datasets", "plot": "reporting.plot"}
_HOMES = {
    "Backtest": "analysis.evidence",
    "BayesvolError": "exceptions",
    "BayesvolWarning": "exceptions",
    "BivariateSV": "models.bivariate",
    "ConvergenceWarning": "exceptions",
    "DataError": "exceptions",
    "DataWarning": "exceptions",
    "Filtered": "forward.filtered",
    "Fit": "inference.fit",
    "Forecast": "analysis.forecasting",
    "FormatError": "exceptions",
    "GARCH": "models.garch",
    "Prior": "models.priors",
    "ReliabilityWarning": "exceptions",
    "SV": "models.sv",
    "SpecificationError": "exceptions",
    "Spillover": "models.spillover",
    "backtest": "analysis.backtesting",
    "catalogue": "models.loading",
    "compare": "analysis.comparison",
    "copersistence": "analysis.copersistence",
    "export": "reporting.tables",
    "fit_many": "analysis.panels",
    "forecast": "analysis.forecasting",
    "hedge_ratios": "analysis.portfolio",
    "impulse_response": "analysis.responses",
    "load": "models.loading",
    "moments": "analysis.moments",
    "portfolio_weights": "analysis.portfolio",
    "posterior_predictive": "analysis.checks",
    "prior_sensitivity": "analysis.checks",
    "read": "data.files",
    "report": "reporting.document",
    "residual_checks": "analysis.residuals",
    "returns": "data.prices",
    "risk": "analysis.losses",
    "sample": "models.extending",
    "spillover_checks": "analysis.responses",
    "spillover_probability": "analysis.granger",
    "stationarity": "analysis.stationarity",
    "unit_root": "analysis.unit_root",
    "unit_root_table": "analysis.unit_root",
    "variance_changes": "analysis.direction",
}
__all__ = sorted([*_MODULES, *_HOMES])

prepare_pytensor()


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
