"""Grids and random searches over portfolio weights, with a model fitted to each portfolio."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesvol.analysis.copersistence.measures import Found, Measure, joined, ranked
from bayesvol.backend import parallel
from bayesvol.backend.jit import Floats
from bayesvol.exceptions import SpecificationError
from bayesvol.options import positive

MOST_PORTFOLIOS = 2_000_000
_REFINED = 8
_ROUNDS = 12
_TRIALS = 48


@dataclass(frozen=True)
class Portfolios:
    """Portfolio weights, one row each with first weight 1, and the layout of their results."""

    weights: Floats
    layout: xr.DataArray

    def array(self, values: np.ndarray, name: str) -> xr.DataArray:
        """Arrange one value per portfolio in the layout."""
        return self.layout.copy(data=values.reshape(self.layout.shape)).rename(name)


def grid(names: list[str], bound: float, step: float, most: int = MOST_PORTFOLIOS) -> Portfolios:
    """Return a grid of the weights after the first: multiples of `step` in [-bound, bound]."""
    bound = positive("bound", bound)
    step = positive("step", step)
    half = int(min(bound / step, 1e15) + 1e-9)
    size = (2 * half + 1) ** (len(names) - 1)
    if size > most:
        raise SpecificationError(
            f"This grid has {size:,} portfolios, and the limit is {most:,}. Lower bound=, raise "
            "step=, or use bv.classical.copersistence(y, search='directions')."
        )
    if not half:
        raise SpecificationError(f"step={step:g} is above bound={bound:g}, which leaves no grid.")
    axis = np.round(step * np.arange(-half, half + 1), 12)
    mesh = np.meshgrid(*[axis] * (len(names) - 1), indexing="ij")
    weights = np.column_stack([np.ones(size), *(x.ravel() for x in mesh)])
    return Portfolios(weights, xr.DataArray(mesh[0], [(name, axis) for name in names[1:]]))


def fit_all(
    measure: Measure, y: Floats, weights: Floats, executor: parallel.Executor, progress: bool
) -> Found:
    """Run `measure.fit` on all the portfolios in parallel."""
    chunks = np.array_split(weights, max(min(2, len(weights)), len(weights) // measure.chunk))
    label = "Fitting portfolios" if progress else None
    return joined(parallel.run(measure.fit, [(y, w) for w in chunks], executor, label))


def directions(
    measure: Measure,
    names: list[str],
    count: int,
    seed: int,
    y: Floats,
    executor: parallel.Executor,
    progress: bool,
) -> tuple[Portfolios, Found]:
    """Fit portfolios in random directions, then refine the best few by shrinking random steps.

    Directions are uniform once the series are whitened. Otherwise the hedged portfolios of
    correlated series, where co-persistence tends to be, would hardly ever be drawn.
    """
    rng = np.random.default_rng(seed)
    size = len(names)
    to_weights = np.linalg.inv(np.linalg.cholesky(y.T @ y))

    def fit_directions(points: Floats, progress: bool = False) -> Found:
        points = points / np.linalg.norm(points, axis=1, keepdims=True)
        weights = points @ to_weights / (points @ to_weights)[:, :1]
        estimates = fit_all(measure, y, weights, executor, progress)
        return estimates | {"points": points, "weights": weights}

    batches = [fit_directions(rng.standard_normal((count, size)), progress)]
    best = np.argsort(ranked(batches[0]))[:_REFINED]
    centres = batches[0]["points"][best]
    values = ranked(batches[0])[best]
    for radius in 0.2 * 0.7 ** np.arange(_ROUNDS):
        moves = radius * rng.standard_normal((len(best), _TRIALS, size))
        batches.append(fit_directions((centres[:, None] + moves).reshape(-1, size)))
        decays = ranked(batches[-1])
        picks = decays.reshape(-1, _TRIALS).argmin(axis=1) + _TRIALS * np.arange(len(best))
        better = decays[picks] < values
        centres[better] = batches[-1]["points"][picks][better]
        values[better] = decays[picks][better]
    estimates = joined(batches)
    weights = estimates.pop("weights")
    dim = "portfolio" if "portfolio" not in names else "_".join(names)
    coords = {name: (dim, column) for name, column in zip(names[1:], weights.T[1:], strict=True)}
    return Portfolios(weights, xr.DataArray(weights[:, 0], coords, [dim])), estimates
