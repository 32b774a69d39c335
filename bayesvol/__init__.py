"""Bayesian volatility modelling on PyMC and ArviZ.

The names in `__all__` are the public interface. The subpackages behind them are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesvol.backend import sources  # noqa: F401  (it records the state of the files at once)
from bayesvol.backend.folders import prepare_pytensor
from bayesvol.backend.startup import collection_paused

if TYPE_CHECKING:
    from bayesvol import blocks as blocks
    from bayesvol import classical as classical
    from bayesvol import extend as extend
    from bayesvol import testing as testing
    from bayesvol.analysis.connectedness.responses import impulse_response as impulse_response
    from bayesvol.analysis.connectedness.responses import (
        variance_decomposition as variance_decomposition,
    )
    from bayesvol.analysis.connectedness.result import Connectedness as Connectedness
    from bayesvol.analysis.connectedness.result import connectedness as connectedness
    from bayesvol.analysis.contrast import contrast as contrast
    from bayesvol.analysis.copersistence.posterior import copersistence as copersistence
    from bayesvol.analysis.regimes import regime_summary as regime_summary
    from bayesvol.analysis.regimes import regimes as regimes
    from bayesvol.analysis.stationarity import stationarity as stationarity
    from bayesvol.analysis.unit_root import unit_root as unit_root
    from bayesvol.components.distributions.base import ErrorLaw as ErrorLaw
    from bayesvol.components.volatility.base import VarianceRecursion as VarianceRecursion
    from bayesvol.data import datasets as datasets
    from bayesvol.data.bars.measures import realized_variance as realized_variance
    from bayesvol.data.bars.reading import read_bars as read_bars
    from bayesvol.data.io.files import read as read
    from bayesvol.data.prices import returns as returns
    from bayesvol.data.screening.screen import screen as screen
    from bayesvol.display.latex import Latex as Latex
    from bayesvol.evaluation.backtesting.backtest import Backtest as Backtest
    from bayesvol.evaluation.backtesting.running import backtest as backtest
    from bayesvol.evaluation.outside import validate as validate
    from bayesvol.evaluation.predictive_checks import posterior_predictive as posterior_predictive
    from bayesvol.evaluation.predictive_checks import prior_predictive as prior_predictive
    from bayesvol.evaluation.predictive_checks import prior_sensitivity as prior_sensitivity
    from bayesvol.evaluation.ranking import compare as compare
    from bayesvol.evaluation.residuals import residual_checks as residual_checks
    from bayesvol.exceptions import BayesvolError as BayesvolError
    from bayesvol.exceptions import BayesvolWarning as BayesvolWarning
    from bayesvol.exceptions import ConvergenceWarning as ConvergenceWarning
    from bayesvol.exceptions import DataError as DataError
    from bayesvol.exceptions import DataWarning as DataWarning
    from bayesvol.exceptions import FormatError as FormatError
    from bayesvol.exceptions import ReliabilityWarning as ReliabilityWarning
    from bayesvol.exceptions import SpecificationError as SpecificationError
    from bayesvol.families.bivariate.granger import spillover_probability as spillover_probability
    from bayesvol.families.bivariate.model import BivariateSV as BivariateSV
    from bayesvol.families.dcc.model import DCC as DCC
    from bayesvol.families.factor.choosing import choose_factors as choose_factors
    from bayesvol.families.factor.findings import common_share as common_share
    from bayesvol.families.factor.model import FactorSV as FactorSV
    from bayesvol.families.garch.analysis.components import (
        variance_components as variance_components,
    )
    from bayesvol.families.garch.analysis.news import news_impact as news_impact
    from bayesvol.families.garch.analysis.variance_changes import (
        variance_changes as variance_changes,
    )
    from bayesvol.families.garch.model import GARCH as GARCH
    from bayesvol.families.har.model import HAR as HAR
    from bayesvol.families.msgarch.model import MSGARCH as MSGARCH
    from bayesvol.families.pool.fit import PoolFit as PoolFit
    from bayesvol.families.pool.model import Pool as Pool
    from bayesvol.families.spillover.model import Spillover as Spillover
    from bayesvol.families.spillover.responses import spillover_checks as spillover_checks
    from bayesvol.families.sv.analysis.jumps import jumps as jumps
    from bayesvol.families.sv.analysis.moments import moments as moments
    from bayesvol.families.sv.model import SV as SV
    from bayesvol.families.ucsv.model import UCSV as UCSV
    from bayesvol.families.ucsv.trend import trend as trend
    from bayesvol.families.var.model import VAR as VAR
    from bayesvol.fitting.batch import fit_many as fit_many
    from bayesvol.fitting.extending import sample as sample
    from bayesvol.forecasting.covariances import correlation as correlation
    from bayesvol.forecasting.covariances import covariance as covariance
    from bayesvol.forecasting.covariances import mean_correlation as mean_correlation
    from bayesvol.forecasting.forecast import Forecast as Forecast
    from bayesvol.forecasting.forecast import forecast as forecast
    from bayesvol.inference.filtering.filtered import Filtered as Filtered
    from bayesvol.inference.mcmc.fit import Fit as Fit
    from bayesvol.inference.own.fit import OwnFit as OwnFit
    from bayesvol.library.loading import catalogue as catalogue
    from bayesvol.library.loading import load as load
    from bayesvol.library.precompiling import precompile as precompile
    from bayesvol.papers.paper import paper as paper
    from bayesvol.papers.unit_roots import unit_root_table as unit_root_table
    from bayesvol.params.parameters import Parameter as Parameter
    from bayesvol.params.priors import Prior as Prior
    from bayesvol.plots import plot as plot
    from bayesvol.portfolio.risk import risk as risk
    from bayesvol.portfolio.risk import risk_contributions as risk_contributions
    from bayesvol.portfolio.weights import hedge_ratios as hedge_ratios
    from bayesvol.portfolio.weights import portfolio_weights as portfolio_weights
    from bayesvol.registry import register as register
    from bayesvol.reporting.document import report as report
    from bayesvol.reporting.estimates import table as table
    from bayesvol.reporting.tables import export as export
    from bayesvol.results.result import Result as Result

# Each name loads on first use, so that `import bayesvol` does not import PyMC.
_MODULES = {
    "blocks": "blocks",
    "classical": "classical",
    "datasets": "data.datasets",
    "extend": "extend",
    "plot": "plots.plot",
    "testing": "testing",
}
_HOMES = {
    "Backtest": "evaluation.backtesting.backtest",
    "BayesvolError": "exceptions",
    "BayesvolWarning": "exceptions",
    "BivariateSV": "families.bivariate.model",
    "Connectedness": "analysis.connectedness.result",
    "ConvergenceWarning": "exceptions",
    "DCC": "families.dcc.model",
    "DataError": "exceptions",
    "DataWarning": "exceptions",
    "ErrorLaw": "components.distributions.base",
    "FactorSV": "families.factor.model",
    "Filtered": "inference.filtering.filtered",
    "Fit": "inference.mcmc.fit",
    "Forecast": "forecasting.forecast",
    "FormatError": "exceptions",
    "GARCH": "families.garch.model",
    "HAR": "families.har.model",
    "Latex": "display.latex",
    "MSGARCH": "families.msgarch.model",
    "OwnFit": "inference.own.fit",
    "Parameter": "params.parameters",
    "Pool": "families.pool.model",
    "PoolFit": "families.pool.fit",
    "Prior": "params.priors",
    "ReliabilityWarning": "exceptions",
    "Result": "results.result",
    "SV": "families.sv.model",
    "SpecificationError": "exceptions",
    "Spillover": "families.spillover.model",
    "UCSV": "families.ucsv.model",
    "VAR": "families.var.model",
    "VarianceRecursion": "components.volatility.base",
    "backtest": "evaluation.backtesting.running",
    "catalogue": "library.loading",
    "choose_factors": "families.factor.choosing",
    "common_share": "families.factor.findings",
    "compare": "evaluation.ranking",
    "connectedness": "analysis.connectedness.result",
    "contrast": "analysis.contrast",
    "copersistence": "analysis.copersistence.posterior",
    "correlation": "forecasting.covariances",
    "covariance": "forecasting.covariances",
    "export": "reporting.tables",
    "fit_many": "fitting.batch",
    "forecast": "forecasting.forecast",
    "hedge_ratios": "portfolio.weights",
    "impulse_response": "analysis.connectedness.responses",
    "jumps": "families.sv.analysis.jumps",
    "load": "library.loading",
    "mean_correlation": "forecasting.covariances",
    "moments": "families.sv.analysis.moments",
    "news_impact": "families.garch.analysis.news",
    "paper": "papers.paper",
    "portfolio_weights": "portfolio.weights",
    "posterior_predictive": "evaluation.predictive_checks",
    "precompile": "library.precompiling",
    "prior_predictive": "evaluation.predictive_checks",
    "prior_sensitivity": "evaluation.predictive_checks",
    "read": "data.io.files",
    "read_bars": "data.bars.reading",
    "realized_variance": "data.bars.measures",
    "regime_summary": "analysis.regimes",
    "regimes": "analysis.regimes",
    "register": "registry",
    "report": "reporting.document",
    "residual_checks": "evaluation.residuals",
    "returns": "data.prices",
    "risk": "portfolio.risk",
    "risk_contributions": "portfolio.risk",
    "sample": "fitting.extending",
    "screen": "data.screening.screen",
    "spillover_checks": "families.spillover.responses",
    "spillover_probability": "families.bivariate.granger",
    "stationarity": "analysis.stationarity",
    "table": "reporting.estimates",
    "trend": "families.ucsv.trend",
    "unit_root": "analysis.unit_root",
    "unit_root_table": "papers.unit_roots",
    "validate": "evaluation.outside",
    "variance_changes": "families.garch.analysis.variance_changes",
    "variance_components": "families.garch.analysis.components",
    "variance_decomposition": "analysis.connectedness.responses",
}
__all__ = sorted([*_MODULES, *_HOMES])

prepare_pytensor()


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in __all__:
            with collection_paused():
                module = import_module(f"{__name__}.{_MODULES.get(name) or _HOMES[name]}")
            return module if name in _MODULES else getattr(module, name)
        if name == "__version__":
            return import_module("importlib.metadata").version(__name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
