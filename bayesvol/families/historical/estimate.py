"""The fit of historical simulation, which estimates nothing but each series' filter."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import scipy

from bayesvol.backend.jit import Floats
from bayesvol.backend.parallel import interruptible
from bayesvol.data.returns import Returns, check_fittable, columns_of
from bayesvol.exceptions import DataError, collected
from bayesvol.families.historical.family import BoundHistorical
from bayesvol.inference.mle.multivariate import MultivariateEstimate
from bayesvol.inference.mle.standard_errors import Inference

_MOST_MISSING = 0.15  # the share of a window; holidays take up to a tenth


class HistoricalEstimate(MultivariateEstimate):
    """A fit of historical simulation. Its likelihood is that of a kernel density of each window."""

    _bound: BoundHistorical

    @property
    def provenance(self) -> str:
        return "refit from the same returns; no random seed is needed"

    def _matrices(self) -> Floats:
        return np.array(list(self._each_matrix()))

    def _each_matrix(self) -> Iterator[Floats]:
        return self._bound.each_covariance(self._point)

    def _volatility(self, kind: str) -> pd.DataFrame:
        sd = self._bound.volatilities(self._point)[self._bound.scored]
        return pd.DataFrame(sd, self.scored_dates, self.returns.names)


@interruptible
def estimate(model: Any, data: Returns) -> HistoricalEstimate:
    """Fit the specification of `bv.classical.historical` to its checked `data`."""
    available = len(data) - model.family.traits.lags
    if available < (model.window or 0):
        raise DataError(
            f"window={model.window} needs that many observations, but the data have {available}. "
            "Pass a shorter window, or None for all of them."
        )
    check_fittable(data, levels=model.family.traits.lags > 0)
    with collected():  # their warnings are reported with the joint fit
        fits = [
            model.filter_model.estimate(x.frame) for x in columns_of(data) if model.filter_model
        ]
    points = [fit.points(1)[0] for fit in fits]
    point = {name: np.array([p[name] for p in points]) for name in (points[0] if fits else ())}
    point["window"] = np.array(float(model.window or available))

    params: dict[str, float] = {}
    notes: list[str] = []
    warnings = _sparse_series(data.frame.iloc[-int(point["window"]) :])
    for name, fit in zip(data.names, fits, strict=False):
        is_alone = len(fits) == 1
        params |= {x if is_alone else _of_series(x, name): v for x, v in fit.params.items()}
        for note in fit.notes:
            (warnings if note in fit.doubts else notes).append(f"{name}: {note}")
    blocks = {kind: [fit.covariance(kind) for fit in fits] for kind in ("hessian", "opg", "qml")}
    inference = Inference(
        params=pd.Series(params, pd.Index(list(params), dtype=str), float, "estimate"),
        covariances={k: scipy.linalg.block_diag(np.empty((0, 0)), *x) for k, x in blocks.items()},
        converged=all(fit.converged for fit in fits),
        notes=(*warnings, *notes),
        doubts=tuple(warnings),
        free=len(params),
    )
    return HistoricalEstimate.announced(model.title, model, data, inference, point)


def _of_series(label: str, name: str) -> str:
    stem, _, lag = label.partition("[")
    return f"{stem}[{name},{lag}" if lag else f"{stem}[{name}]"


def _sparse_series(window: pd.DataFrame) -> list[str]:
    """Return a warning if a series is missing from too much of the `window`."""
    missing = window.isna().mean()
    if missing.max() <= _MOST_MISSING:
        return []
    return [
        f"{missing.idxmax()!r} has no return on {missing.max():.0%} of the window's dates. These "
        "count as zero, so its risk is understated. Shorten the window, or fill them with a "
        "proxy's returns."
    ]
