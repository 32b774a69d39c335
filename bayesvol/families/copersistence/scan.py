"""Li's exhaustive search for co-persistence."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from html import escape
from itertools import combinations
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayesvol import parallel
from bayesvol.data.frames import SeriesLike
from bayesvol.data.series import Returns, check_fittable, several_series
from bayesvol.exceptions import ConvergenceWarning, SpecificationError, warn
from bayesvol.families.copersistence import portfolios
from bayesvol.families.covariance.kernels import scalar_path
from bayesvol.kernels import decay as fading
from bayesvol.kernels.jit import Floats
from bayesvol.options import flag, one_of, positive, probability, whole

_MOST_BOOTSTRAP_FITS = 20_000_000


@dataclass(frozen=True)
class Bootstrap:
    """The search repeated on simulated data in which every portfolio has decay `null`.

    Attributes
    ----------
    p_value
        How often the simulated minimum was as low as the observed one.
    bias
        The mean simulated minimum less `null`: what searching through noise alone takes off.
    """

    null: float
    p_value: float
    bias: float
    minima: Floats = field(repr=False)


@dataclass(frozen=True, eq=False, repr=False)
class Copersistence:
    """GARCH(1,1) fits of portfolios in which the first series has weight 1.

    Attributes
    ----------
    threshold
        The decay alpha + beta that has the chosen half-life.
    components
        Step 1: each series' own fit, and whether it is `persistent`.
    decay, std_error, loglik, omega, alpha, beta
        Step 2, over the other series' weights. `std_error` is the robust one of `decay`.
    identified
        False where alpha is 0. Such points count neither as co-persistent nor as the minimum.
    region
        Whether each portfolio is co-persistent: its decay is under the threshold, and every series
        in it is persistent.
    minimum, weights
        The least identified decay, and the portfolio that has it. NaN if there is none.
    """

    threshold: float
    components: pd.DataFrame
    decay: xr.DataArray
    std_error: xr.DataArray
    loglik: xr.DataArray
    omega: xr.DataArray
    alpha: xr.DataArray
    beta: xr.DataArray
    identified: xr.DataArray
    region: xr.DataArray
    minimum: float
    weights: pd.Series
    _y: Floats
    _tried: Floats
    _search: Callable[[Floats], float]

    @property
    def copersistent(self) -> bool:
        """Whether any portfolio is co-persistent."""
        return bool(self.region.any())

    @property
    def intervals(self) -> list[tuple[float, float]]:
        """For a grid over two series, the co-persistent ranges of the second's weight."""
        if self.region.dims != tuple(self.components.index[1:2]) or len(self.components) > 2:
            raise SpecificationError("Intervals need a grid over two series. Use .region.")
        edges = np.flatnonzero(np.diff(np.r_[0, self.region.values, 0])).reshape(-1, 2)
        return [(float(self._tried[a, 1]), float(self._tried[b - 1, 1])) for a, b in edges]

    @property
    def subsets(self) -> list[tuple[str, ...]]:
        """The sets of series in co-persistent portfolios, once zero weights are left out."""
        patterns = np.unique(self._tried[self.region.values.ravel()] != 0, axis=0)
        return sorted((tuple(self.components.index[held]) for held in patterns), key=len)

    @property
    def verdict(self) -> str:
        """The finding in words."""
        weak = ", ".join(self.components.index[~self.components["persistent"]])
        mix = " ".join(f"{weight:+.3g} {name}" for name, weight in self.weights.items())
        return (
            f"{'Co-persistent' if self.copersistent else 'Not co-persistent'} at a decay of "
            f"{self.threshold:.4f}. "
            + (
                f"The least is {self.minimum:.4f}, for {mix}."
                if self.minimum == self.minimum
                else "No decay is identified."
            )
            + (f" Not persistent to begin with: {weak}." if weak else "")
        )

    def bootstrap(
        self,
        replications: int = 199,
        *,
        null: float | None = None,
        seed: int = 0,
        executor: parallel.Executor = None,
        progress: bool = True,
    ) -> Bootstrap:
        """Is the minimum lower than the least of so many noisy estimates would be anyway?

        Data are simulated, by resampling errors, from a model in which every portfolio is
        GARCH(1,1) with decay `null`: by default that of the least persistent series.
        """
        replications = whole(
            "replications", replications, 1, _MOST_BOOTSTRAP_FITS // len(self._tried)
        )
        if np.isnan(self.minimum):
            raise SpecificationError("No decay is identified, so there is no minimum to check.")
        least = float(np.clip(self.components["decay"].min(), 0.01, 0.999))
        null = least if null is None else probability("null", null)
        alpha = min(float(self.alpha.where(self.identified).median()), null)
        null_model = self._y.T @ self._y / len(self._y), alpha, null - alpha
        errors = scalar_path(self._y, *null_model, True)
        errors = np.linalg.solve(np.linalg.cholesky(errors.T @ errors / len(errors)), errors.T).T
        seeds = np.random.SeedSequence(whole("seed", seed)).spawn(replications)
        jobs = [(errors, null_model, self._search, child) for child in seeds]
        minima = np.array(
            parallel.run(_replicate, jobs, executor, "Bootstrap" if progress else None)
        )
        p_value = (1 + np.sum(minima <= self.minimum)) / (1 + replications)
        return Bootstrap(null, float(p_value), float(minima[minima < np.inf].mean() - null), minima)

    def __repr__(self) -> str:
        return f"{self.verdict}\n{self.components.to_string()}"

    def _repr_html_(self) -> str:
        return f"<p>{escape(self.verdict)}</p>{self.components.to_html()}"


def copersistence(
    y: SeriesLike,
    half_life: float = 5,
    bound: float = 20,
    step: float = 0.1,
    *,
    search: Literal["grid", "directions"] = "grid",
    directions: int = 10_000,
    const: bool = False,
    seed: int = 0,
    executor: parallel.Executor = None,
    progress: bool = True,
) -> Copersistence:
    """Search for a portfolio of persistent series whose volatility is not persistent.

    Parameters
    ----------
    y
        Returns, in any unit, with a column for each series.
    half_life
        A variance is persistent if its shocks take longer than this to halve.
    bound, step
        The grid of each weight after the first.
    search, directions
        "grid", or "directions", which tries that many random directions and refines the best, for
        panels too wide for a grid.
    const
        Centre each series on its sample mean. The paper takes the means to be zero.
    seed
        Of those directions.
    executor
        A `concurrent.futures` executor or a Dask client; by default, threads on every core.
    progress
        Whether to show a progress bar.

    Returns
    -------
    Copersistence
        The `decay` alpha + beta of each portfolio, the `weights` of the least, and a `verdict`.

    Examples
    --------
    >>> y = bv.datasets.load("sp500-nasdaq-weekly").loc["2006":"2011"]
    >>> found = bv.classical.copersistence(y, bound=2, step=0.5, progress=False)
    >>> found.decay.shape
    (9,)
    """
    returns = several_series(y)
    check_fittable(returns)
    values, names = centred(returns, const), returns.names
    threshold = fading.decay_of(positive("half_life", half_life))
    if one_of("search", search, ("grid", "directions")) == "grid":
        tried = portfolios.grid(names, bound, step)
        found = portfolios.fit_all(values, tried.weights, executor, progress)
        again = partial(_least_on_grid, tried.weights)
    else:
        count = whole("directions", directions, 10, portfolios.MOST_PORTFOLIOS)
        tried, found = portfolios.directions(
            values, names, count, whole("seed", seed), executor, progress
        )
        again = partial(_least_over_directions, names, count, seed)
    if failed := np.sum((found["converged"] != 1) & (found["alpha"] != 0)):
        warn(
            f"{failed} portfolios did not converge, and count as not identified.",
            ConvergenceWarning,
        )

    own, decays = components(values, names, threshold), portfolios.ranked(found)
    eligible = (tried.weights[:, ~own["persistent"].to_numpy()] == 0).all(axis=1)
    best, exists = decays.argmin(), 1.0 if found["identified"].any() else np.nan
    fields = ["decay", "std_error", "loglik", "omega", "alpha", "beta", "identified"]
    return Copersistence(
        threshold=threshold,
        components=own,
        **{name: tried.array(found[name], name) for name in fields},
        region=tried.array(eligible & (decays < threshold), "region"),
        minimum=float(decays[best] * exists),
        weights=pd.Series(tried.weights[best] * exists, names, name="weight"),
        _y=values,
        _tried=tried.weights,
        _search=again,
    )


def copersistent_pairs(
    y: SeriesLike,
    half_life: float = 5,
    bound: float = 20,
    step: float = 0.1,
    *,
    const: bool = False,
    executor: parallel.Executor = None,
    progress: bool = True,
) -> pd.DataFrame:
    """`copersistence` for every pair of a panel, least decay first.

    Parameters
    ----------
    y
        Returns, in any unit, with a column for each series.
    half_life
        A variance is persistent if its shocks take longer than this many dates to halve.
    bound, step
        The grid of each weight after the first.
    const
        Centre each series on its sample mean. The paper takes the means to be zero.
    executor
        A number of cores, a `concurrent.futures` executor or a Dask client; by default every core.
    progress
        Whether to show a progress bar.

    Returns
    -------
    DataFrame
        A row for each pair, with the `minimum`, its `std_error`, the second series' `weight` there,
        the co-persistent `intervals`, and whether the pair is `copersistent`.

    Examples
    --------
    >>> y = bv.datasets.load("sp500-nasdaq-weekly").loc["2006":"2011"]
    >>> pairs = bv.classical.copersistent_pairs(y, bound=2, step=0.5, progress=False)
    >>> len(pairs)
    1
    """
    frame, rows = several_series(y).frame, {}
    pairs = list(combinations(frame.columns, 2))
    jobs = [(frame[list(pair)], half_life, bound, step, const) for pair in pairs]
    for pair, found in zip(
        pairs, parallel.run(_pair, jobs, executor, "Pairs" if progress else None), strict=True
    ):
        rows[pair] = {
            "minimum": found.minimum,
            "std_error": float(found.std_error.where(found.decay == found.minimum).max()),
            "weight": found.weights.iloc[1],
            "intervals": found.intervals,
            "copersistent": found.copersistent,
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["first", "second"])
    return table.sort_values("minimum")


def centred(returns: Returns, const: bool) -> Floats:
    """The series, less their means if `const`."""
    return returns.values - flag("const", const) * returns.values.mean(axis=0)


def components(values: Floats, names: list[str], threshold: float) -> pd.DataFrame:
    """Each series' own fit, and whether it is persistent."""
    found = portfolios.with_decay(portfolios.fit_chunk(values, np.eye(len(names))))
    table = pd.DataFrame(found, names)[["omega", "alpha", "beta", "decay", "std_error"]]
    persistent = np.logical_and(found["identified"], found["decay"] > threshold)
    return table.assign(half_life=fading.half_life(found["decay"]), persistent=persistent)


def _pair(
    y: pd.DataFrame, half_life: float, bound: float, step: float, const: bool
) -> Copersistence:
    return copersistence(y, half_life, bound, step, const=const, progress=False)


def _least_on_grid(weights: Floats, y: Floats) -> float:
    return portfolios.ranked(portfolios.with_decay(portfolios.fit_chunk(y, weights))).min()


def _least_over_directions(names: list[str], count: int, seed: int, y: Floats) -> float:
    return portfolios.ranked(portfolios.directions(y, names, count, seed, None, False)[1]).min()


def _replicate(
    errors: Floats,
    null_model: tuple[Floats, float, float],
    search: Callable[[Floats], float],
    seed: np.random.SeedSequence,
) -> float:
    rng, n = np.random.default_rng(seed), len(errors)
    return search(scalar_path(errors[rng.integers(n, size=n + 200)], *null_model, False)[200:])
