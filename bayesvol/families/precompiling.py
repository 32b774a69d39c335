"""Compiling models before anyone waits for them."""

import sys
import time
from collections.abc import Iterable
from typing import Any

from bayesvol.comparison.residuals import residual_checks
from bayesvol.core.result import Fitted
from bayesvol.data import datasets
from bayesvol.exceptions import SpecificationError, collected
from bayesvol.families.base import Family
from bayesvol.families.bivariate.model import BivariateSV
from bayesvol.families.first_use import compiled_meanwhile
from bayesvol.families.garch.model import GARCH
from bayesvol.families.sv.model import SV
from bayesvol.forecasting.risk import risk

_DATES = 250


def precompile(models: Iterable[Family] | Family | None = None, *, progress: bool = True) -> None:
    """Compile models now, so that their first fits start at once: for an image, or a server.

    Each is fitted briefly to bundled data, and then forecast and checked, which leaves its code in
    the caches on disk. That code serves any data and any numbers in the priors. Regressors, or
    another number of series than two, make another model, which compiles on its own first fit.

    Parameters
    ----------
    models
        By default SV, plain and with t errors or leverage; GARCH, plain and with t errors; GJR with
        t errors; and bivariate model II. A GARCH model's classical fit is compiled too.
    progress
        Whether to say of each model when it is ready.

    Returns
    -------
    None

    Examples
    --------
    >>> bv.precompile(bv.GARCH(), progress=False)
    """
    given = [models] if isinstance(models, Family) else _common() if models is None else models
    fits = [(model, _data_for(model)) for model in given]
    with compiled_meanwhile([(model, model.checked(**data)) for model, data in fits]):
        for model, data in fits:
            began = time.perf_counter()
            with collected():  # such short fits say that they have not converged
                _use(model.fit(**data, draws=10, tune=20, chains=1, seed=0, progress=False))
                if isinstance(model, GARCH) and not (model.priors or model.stationary):
                    _use(model.estimate(**_data_for(model, 1000)))
            if progress:
                seconds = time.perf_counter() - began
                print(
                    f"{model.title} is ready, after {seconds:.0f} s.", file=sys.stderr, flush=True
                )


def _common() -> list[Family]:
    return [
        *(SV(), SV(errors="t"), SV(leverage=True)),
        *(GARCH(), GARCH(errors="t"), GARCH(errors="t", leverage=True)),
        BivariateSV("II"),
    ]


def _data_for(model: Family, dates: int = _DATES) -> dict[str, Any]:
    if not isinstance(model, Family):
        raise SpecificationError(f"{model!r} is not a model. Pass one such as bv.SV().")
    if model.identity is None:
        raise SpecificationError(
            f"{model.title} has a part of your own, which is compiled anew in each process."
        )
    least = max(2, 2 * getattr(model, "factors", 0) + 1)
    y = datasets.load("euro-rates").dropna().iloc[-dates:, : model.series_count or least]
    return {"y": y, "realized": y**2 + 0.1} if model.takes_realized else {"y": y}


def _use(fit: Fitted) -> None:
    """The kernels of forecasts and filters compile when they are first called."""
    risk(fit, horizon=2)
    residual_checks(fit)
