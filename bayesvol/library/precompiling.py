"""Compilation of models ahead of their first fit."""

import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bayesvol.data import datasets
from bayesvol.evaluation.residuals import residual_checks
from bayesvol.exceptions import SpecificationError, collected
from bayesvol.families.bivariate.model import BivariateSV
from bayesvol.families.garch.mle.maximum import FEWEST_FOR_SCORING
from bayesvol.families.garch.model import GARCH
from bayesvol.families.sv.model import SV
from bayesvol.fitting.facade import BayesianModel
from bayesvol.fitting.first_use import compiled_meanwhile
from bayesvol.model.checks import checked_data
from bayesvol.model.specification import Specification, identity_of
from bayesvol.options import whole
from bayesvol.portfolio.risk import risk
from bayesvol.results.result import Fitted

_OBSERVATIONS = 250


def precompile(
    models: Iterable[BayesianModel] | BayesianModel | None = None,
    *,
    series: int | None = None,
    progress: bool = True,
) -> None:
    """Compile models now so that their first fits start at once, as for a container or a server.

    Each model is fitted briefly to sample data, and then forecast and checked, which leaves its
    code in the on-disk cache. That code works for any number of observations and series, and any
    hyperparameter values. A model with regressors compiles on its first fit, for any number of
    them.

    Parameters
    ----------
    models
        The models to compile. The default is SV, plain and with t errors or leverage; GARCH, plain
        and with t errors; GJR with t errors; and bivariate model II. A GARCH model's classical fit
        is compiled too.
    series
        The number of series in the sample data of `bv.FactorSV` and `bv.DCC`. It is not needed,
        because their code works for any number.
    progress
        Whether to print a message as each model becomes ready.

    Returns
    -------
    None

    Examples
    --------
    >>> bv.precompile(bv.GARCH(), progress=False)
    """
    requested: Any = _common() if models is None else models
    requested = [models] if isinstance(models, Specification) else requested
    members = (getattr(model, "members", {"": model}).values() for model in requested)  # of a pool
    chosen = [_checked(member) for group in members for member in group]
    if series is not None:
        series = whole("series", series, 2)
        if not any(model.family.traits.is_wide for model in chosen):
            raise SpecificationError("series applies only to factor SV and DCC. Name one of those.")
    fits = [(model, _data_for(model, _OBSERVATIONS, series)) for model in chosen]
    with compiled_meanwhile([(model, checked_data(model, **data)) for model, data in fits]):
        for model, data in fits:
            traits = model.family.traits
            start_time = time.perf_counter()
            with collected():  # such short fits warn that they have not converged
                fit = model.fit(**data, draws=10, tune=20, chains=1, seed=0, progress=False)
                _compile_forecasts(fit)
                if traits.series == 1 and not traits.latent_paths:
                    with suppress(SpecificationError):  # it may have no classical fit
                        # The scoring optimiser has kernels of its own.
                        _compile_forecasts(model.estimate(**_data_for(model, FEWEST_FOR_SCORING)))
            if progress:
                scope = f" for {series} series" if series and traits.is_wide else ""
                seconds = time.perf_counter() - start_time
                message = f"{model.title} is ready{scope}, after {seconds:.0f} s."
                print(message, file=sys.stderr, flush=True)


def _common() -> list[BayesianModel]:
    return [
        *(SV(), SV(errors="t"), SV(leverage=True)),
        *(GARCH(), GARCH(errors="t"), GARCH(errors="t", leverage=True)),
        BivariateSV("II"),
    ]


def _checked(model: object) -> BayesianModel:
    if not isinstance(model, BayesianModel):
        raise SpecificationError(f"{model!r} is not a model. Pass one such as bv.SV().")
    if identity_of(model) is None:
        raise SpecificationError(
            f"{model.title} has a part of your own, which is compiled anew in each process."
        )
    return model


def _data_for(model: BayesianModel, dates: int, series: int | None = None) -> dict[str, Any]:
    """Return sample data as arguments of a fit. Each series is the S&P 500 plus its own noise."""
    fewest_series = max(2, 2 * getattr(model, "factors", 0) + 1)
    width = model.family.traits.series or series or fewest_series
    market = datasets.load("sp500").iloc[-max(dates, 2 * width) :]
    noise = np.random.default_rng(0).normal(0, 0.5, (len(market), width))
    y = pd.DataFrame(market.to_numpy().reshape(-1, 1) + noise, market.index)
    if "realized" in model.family.traits.covariates:
        return {"y": y, "realized": y**2 + 0.1}
    return {"y": y}


def _compile_forecasts(fit: Fitted) -> None:
    """Run a risk forecast and residual checks, whose kernels compile on their first call."""
    risk(fit, horizon=2)
    residual_checks(fit)
