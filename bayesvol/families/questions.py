"""Questions that can be asked of a fit, or of a model at given parameters."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats

from bayesvol.core.bands import interval
from bayesvol.core.values import Values
from bayesvol.exceptions import NOT_CONVERGED, SpecificationError
from bayesvol.families.base import Model
from bayesvol.families.garch.estimate import GARCHEstimate
from bayesvol.families.garch.model import GARCH
from bayesvol.families.sv.estimate import SVEstimate
from bayesvol.families.sv.model import SV
from bayesvol.inference.fit import Fit

type Subject = Fit | Model | GARCHEstimate | SVEstimate


def draws_of[M: Model](
    subject: Subject, params: Mapping[str, Any] | None, most: int, *families: type[M]
) -> tuple[M, list[Values]]:
    """The model, with `params`, a classical fit's estimates, or up to `most` posterior draws."""
    model = _model_of(subject)
    if not isinstance(model, families):
        listed = " or ".join(f"bv.{family.__name__}" for family in families)
        raise SpecificationError(f"Pass a fit of {listed}, or such a model and its params.")
    if isinstance(subject, Model):
        return model, [model._values({} if params is None else params)]
    if params is not None:
        raise SpecificationError("Pass params with a model, such as fit.model, not with a fit.")
    if isinstance(subject, Fit):
        return model, subject._draws(most)
    return model, [model._values(_estimates(subject), len(subject._returns.x))]


def normal_draws(fit: GARCHEstimate | SVEstimate, size: int, seed: int) -> list[Values]:
    """Up to `size` draws from a classical fit's normal approximation: those that are in range."""
    model, estimates = _model_of(fit), _estimates(fit)
    table, points = fit._normal_draws(size, np.random.default_rng(seed)), []
    if "omega" in table:  # on the log scale: dropping its negative draws would shift alpha and beta
        omega = fit.params["omega"]
        table["omega"] = omega * np.exp((table["omega"] / omega - 1).clip(-10, 10))
    stems = table.columns.str.replace(r"(?s)\[.*", "", regex=True)
    columns = {name: table.loc[:, stems == name].to_numpy() for name in estimates if name in stems}
    for i in range(size):
        drawn = {name: values[i] for name, values in columns.items()}
        with suppress(SpecificationError):
            points.append(model._values(estimates | drawn, len(fit._returns.x)))
    return points or [model._values(estimates, len(fit._returns.x))]


def has_converged(subject: object) -> bool:
    """A model at given parameters has nothing to converge."""
    return bool(getattr(subject, "converged", True))


def caveated(verdict: str, subject: object) -> str:
    """`verdict`, which says so if it rests on a fit that has not converged."""
    return verdict if has_converged(subject) else f"{verdict} {NOT_CONVERGED}"


def _model_of(subject: Subject) -> Model:
    if isinstance(subject, GARCHEstimate):
        return GARCH(**subject._options)
    if isinstance(subject, SVEstimate):
        return SV(**subject._options)
    return subject.model if isinstance(subject, Fit) else subject


def _estimates(fit: GARCHEstimate | SVEstimate) -> Values:
    names = [p.name for p in _model_of(fit)._parameters(len(fit._returns.x))]
    return {name: fit._values[name] for name in names}


def frequency(event: np.ndarray) -> tuple[float, float]:
    """The share of draws in which `event` holds, and its Monte Carlo error."""
    share = float(event.mean())
    return share, float(
        array_stats.mcse(np.atleast_2d(event).astype(float))
    ) if 0 < share < 1 else 0.0


def spread(draws: xr.DataArray, prob: float) -> pd.DataFrame:
    """The median, lower and upper bound over `draw`. Values may be infinite; NaN is left out."""
    rows = draws.transpose(..., "draw")
    levels = [0.5, *interval(prob)]
    found = [
        np.quantile(row[~np.isnan(row)], levels, method="inverted_cdf")
        if (row == row).any()
        else [np.nan] * 3
        for row in rows.values
    ]
    return pd.DataFrame(found, rows.indexes[rows.dims[0]], ["median", "lower", "upper"])
