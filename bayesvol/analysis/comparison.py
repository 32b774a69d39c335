"""Rank fitted models by how well they predict."""

from collections.abc import Iterable, Iterator, Mapping, ValuesView
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import arviz_stats
import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.utils import ELPDData

from bayesvol.analysis import pointwise
from bayesvol.analysis.criteria import NAMES, Criterion, Name, criterion
from bayesvol.classical.estimate import Estimate
from bayesvol.classical.quasi_sv import SVEstimate
from bayesvol.data.dates import label
from bayesvol.exceptions import (
    ConvergenceWarning,
    DataError,
    ReliabilityWarning,
    SpecificationError,
    warn,
)
from bayesvol.inference.fit import Fit
from bayesvol.options import one_of, positive, whole

type Fits = Fit | Mapping[str, Fit] | Iterable[Fit]


@dataclass(kw_only=True, repr=False)
class _Ranked(ELPDData):
    """Any of the criteria, in the form that ArviZ ranks."""

    _kind: ClassVar[str] = "criterion"


def by_name(fits: Any, kinds: tuple[type, ...] = (Fit,)) -> dict[str, Any]:
    """The fits under the user's names, or else under their models' titles."""
    if isinstance(fits, Mapping):
        names, listed = list(fits), list(fits.values())
    else:
        names, listed = (
            [],
            list(fits) if isinstance(fits, list | tuple | Iterator | ValuesView) else [fits],
        )
    if not listed or not all(isinstance(fit, kinds) for fit in listed):
        raise SpecificationError("Pass fits by name, such as {'II': model.fit(y), ...}.")
    titles = [fit.model._title if isinstance(fit, Fit) else fit.title for fit in listed]
    names = names or [t if titles.count(t) == 1 else f"{t} #{i + 1}" for i, t in enumerate(titles)]
    return dict(zip(names, listed, strict=True))


def compare(
    fits: Mapping[str, Fit | Estimate] | Iterable[Fit | Estimate],
    ic: Name = "waic",
    likelihood: Literal["integrated", "conditional"] = "integrated",
    *,
    tolerance: float = 0.9,
    seed: int = 0,
) -> pd.DataFrame:
    """Rank fits on the dates that they share, best first.

    Parameters
    ----------
    fits
        A dict of fits by name, or a list. A classical fit is scored by AIC, which every criterion
        approaches in large samples, and is labelled so.
    ic
        "dic", "waic" or "loo" (PSIS-LOO).
    likelihood
        "integrated" scores p(y_t | past, parameters). "conditional" scores p(y_t | latent paths),
        as WinBUGS does; it favours over-fitted models, and is refused across families.
    tolerance
        The Monte Carlo error to aim for in an integrated criterion, on the deviance scale.
    seed
        Of the particle filter.

    Returns
    -------
    DataFrame
        The criterion on the deviance scale (lower is better) in a column named after it, its
        Monte Carlo error `mc_error`, the columns of `arviz.compare` on the log scale,
        `likelihood`, and `converged`. `bv.plot.compare` and `arviz.plot_compare` take it.
    """
    named, ic = by_name(fits, (Fit, Estimate)), one_of("ic", ic, NAMES)
    one_of("likelihood", likelihood, ("integrated", "conditional"))
    tolerance, seed = positive("tolerance", tolerance), whole("seed", seed)
    families = {type(fit.model) if isinstance(fit, Fit) else None for fit in named.values()}
    if likelihood == "conditional" and (len(families) > 1 or None in families):
        raise SpecificationError(
            "Conditional likelihoods of different model families cannot be compared. "
            "Pass likelihood='integrated'."
        )
    dates = common_dates(named)
    results = {}
    for name, fit in named.items():
        if not fit.converged:
            warn(f"{name!r} has not converged, so its rank may be wrong.", ConvergenceWarning)
        if isinstance(fit, Estimate):
            results[name] = _akaike(name, fit, dates)
        elif likelihood == "conditional":
            results[name] = criterion(ic, pointwise.conditional(fit).on(dates))
        else:
            results[name] = criterion(ic, pointwise.integrated(fit, tolerance, seed).on(dates))
            _check_noise(name, ic, results[name], tolerance)

    ranked = {name: _for_arviz(result) for name, result in results.items()}
    table = arviz_stats.compare(ranked, round_to="none")
    table.insert(1, ic, -2 * table["elpd"])
    table.insert(2, "mc_error", [2 * results[name].error for name in table.index])
    table["likelihood"] = [
        likelihood if isinstance(named[n], Fit) else "exact (AIC)" for n in table.index
    ]
    table["converged"] = [named[name].converged for name in table.index]
    table.attrs.update(ic=ic, likelihood=likelihood, dates=len(dates))
    return table


def common_dates(fits: Mapping[str, Fit | Estimate]) -> pd.Index:
    """The dates that every fit scores, once the data are seen to agree on them."""
    (first, reference), *others = [(name, fit._returns.frame) for name, fit in fits.items()]
    dates = reference.index
    for fit in fits.values():
        own = (
            fit._returns.index[fit.model._scored(fit._returns)]
            if isinstance(fit, Fit)
            else fit.pointwise.index
        )
        dates = dates[dates.isin(own)]
    if len(dates) < 2:
        raise DataError("These fits have no dates in common, so they cannot be compared.")
    for name, frame in others:
        if frame.shape[1] != reference.shape[1]:
            raise DataError(f"{first!r} and {name!r} were fitted to different numbers of series.")
        if set(frame) == set(reference):
            frame = frame[reference.columns]
        ours, theirs = reference.loc[dates].to_numpy(), frame.loc[dates].to_numpy()
        close = np.isclose(ours, theirs, rtol=1e-6, atol=1e-8 * np.nanstd(ours), equal_nan=True)
        for t, i in np.argwhere(~close)[:1]:
            raise DataError(
                f"{first!r} and {name!r} were fitted to different data: on {label(dates[t])}, "
                f"{reference.columns[i]!r} is {ours[t, i]:.6g} in one and {theirs[t, i]:.6g} in "
                "the other. Fit both to the same series in the same unit."
            )
    return dates


def _akaike(name: str, fit: Estimate, dates: pd.Index) -> Criterion:
    if isinstance(fit, SVEstimate):
        raise SpecificationError(
            f"{name!r} has a quasi-likelihood of log squared returns, which cannot be set beside a "
            "likelihood of returns. Fit bv.SV instead."
        )
    share = fit._free / fit.nobs
    return Criterion(fit.pointwise.loc[dates].to_numpy() - share, share * len(dates), 0.0)


def _check_noise(name: str, ic: Name, result: Criterion, tolerance: float) -> None:
    if not np.isfinite(result.elpd).all():
        raise SpecificationError(
            f"The likelihood of {name!r} is not finite at a draw or at the posterior mean, "
            f"so its {ic.upper()} does not exist. Try another criterion."
        )
    if 2 * result.error > tolerance:
        warn(
            f"The {ic.upper()} of {name!r} has a Monte Carlo error of {2 * result.error:.2f}, "
            f"above the tolerance of {tolerance:g}. Fit it with more draws.",
            ReliabilityWarning,
        )


def _for_arviz(result: Criterion) -> _Ranked:
    return _Ranked(
        elpd=result.elpd.sum(),
        se=np.sqrt(result.elpd.size * result.elpd.var()),
        p=result.parameters,
        n_samples=0,
        n_data_points=result.elpd.size,
        scale="log",
        warning=False,
        good_k=0.7,
        elpd_i=xr.DataArray(result.elpd, dims="time"),
        pareto_k=None if result.pareto_k is None else xr.DataArray(result.pareto_k, dims="time"),
    )
