"""The pointwise log-likelihood of a fit: integrated over the latent paths, or given them."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

from bayesvol import parallel
from bayesvol.analysis.criteria import NAMES, Pointwise, criterion
from bayesvol.inference.fit import Fit
from bayesvol.kernels.jit import Floats
from bayesvol.models import allocation
from bayesvol.models.parameters import Values

_BATCHES = 8
_FIRST_DRAWS, _MOST_DRAWS = 160, 4000
_REPEATS_AT_MEAN = 16
_FILTER_VARIANCE = 1.5  # of one run's total log-likelihood
_BUDGET = 10_000  # particles on an average date


def conditional(fit: Fit) -> Pointwise:
    """ln p(y_t | paths, parameters), as recorded while sampling."""
    model, returns = fit.model, fit._returns
    posterior, scored = fit._posterior, model._scored(returns)

    def at_mean(draws: xr.Dataset) -> Floats:
        return model._conditional(returns, _mean(draws))[scored]

    batches = np.array_split(
        np.arange(posterior.sizes["draw"]), min(_BATCHES, posterior.sizes["draw"])
    )
    totals = [at_mean(posterior.isel(draw=slice(b[0], b[-1] + 1))).sum() for b in batches]
    error = float(np.std(totals, ddof=1) / np.sqrt(len(totals)))
    draws = fit.idata["log_likelihood"].to_dataset()["y"].values
    return Pointwise(returns.index[scored], draws[None], at_mean(posterior)[None, None], error)


def integrated(fit: Fit, tolerance: float, seed: int) -> Pointwise:
    """ln p(y_t | past, parameters) at as many draws as `tolerance` calls for.

    Draws are added until every criterion's Monte Carlo error on the deviance scale is under
    `tolerance`, or they run out. The result is kept with the fit.
    """
    if not fit.model._latent:
        return conditional(fit)
    key = ("integrated", tolerance, seed)
    if key not in fit._memo:
        fit._memo[key] = _integrate(fit, tolerance, seed)
    return fit._memo[key]


class _Filter:
    """Runs a fit's filter on threads. Each run has its own seed, so their order does not matter."""

    def __init__(self, fit: Fit, seed: int) -> None:
        self.model, self.returns = fit.model, fit._returns
        self.runs = 1 if self.model._exact_filter else 2
        self.particles = np.full(len(self.returns), allocation.PILOT_PARTICLES)
        self._seeds = np.random.SeedSequence([seed, fit.seed])

    def __call__(self, points: Sequence[Values], runs: int) -> Floats:
        """(run, point, date)."""

        def run(point: Values, seed: np.random.SeedSequence) -> Floats:
            rng = np.random.default_rng(seed)
            return self.model._filter(self.returns, point, self.particles, rng)

        seeds = self._seeds.spawn(len(points) * runs)
        rows = parallel.run(run, list(zip([*points] * runs, seeds, strict=True)))
        return np.reshape(rows, (runs, len(points), -1))

    def allocate(self, point: Values) -> None:
        pilot = self([point], allocation.PILOT_RUNS)[:, 0]
        self.particles = allocation.allocate(pilot, self.particles, _FILTER_VARIANCE, _BUDGET)


def _integrate(fit: Fit, tolerance: float, seed: int) -> Pointwise:
    posterior = fit._posterior[list(fit.priors)]
    arrays = {str(name): array.values for name, array in posterior.items()}
    chains, length = posterior.sizes["chain"], posterior.sizes["draw"]
    run, mean, scored = _Filter(fit, seed), _mean(posterior), fit.model._scored(fit._returns)
    for _ in range(2 * (run.runs - 1)):
        run.allocate(mean)
    at_mean = run([mean] * (_REPEATS_AT_MEAN if run.runs > 1 else 1), run.runs)[..., scored]
    if run.runs > 1:  # leave most of the tolerance to the draws
        needed = int(at_mean.sum(axis=-1).var() / 2 / (tolerance / 6) ** 2)
        if more_repeats := max(0, min(needed, 10 * _REPEATS_AT_MEAN) - _REPEATS_AT_MEAN):
            at_mean = np.concatenate([at_mean, run([mean] * more_repeats, 2)[..., scored]], axis=1)

    # Multiples of the golden ratio order the draws so that every prefix is evenly spread.
    order = np.argsort(np.arange(length) * (np.sqrt(5) - 1) / 2 % 1)
    most = min(length, max(4, _MOST_DRAWS // chains))
    wanted, done = min(most, max(4, _FIRST_DRAWS // chains)), 0
    logp = np.empty((run.runs, chains, 0, scored.sum()))
    while True:
        new = [(c, d) for c in range(chains) for d in order[done:wanted]]
        more = run([{name: x[at] for name, x in arrays.items()} for at in new], run.runs)
        more = more[..., scored].reshape(run.runs, chains, wanted - done, -1)
        logp, done = np.concatenate([logp, more], axis=2), wanted
        draws = logp[:, :, np.argsort(order[:done])]
        mean_error = _error_of_mean(arrays, np.sort(order[:done]), draws.mean(axis=0).sum(axis=-1))
        result = Pointwise(fit._returns.index[scored], draws, at_mean, mean_error)
        worst = 2 * np.nanmax([criterion(name, result).error for name in NAMES])
        if not worst > tolerance or done == most:
            return result
        wanted = min(most, int(done * min(4, 1.15 * (worst / tolerance) ** 2)) + 1)


def _error_of_mean(arrays: Values, used: np.ndarray, totals: Floats) -> float:
    """How far the log-likelihood moves, along its regression slope, with the error of the mean."""
    x = np.concatenate([np.atleast_3d(array) for array in arrays.values()], axis=2)
    x = (x - x.mean(axis=(0, 1))) / np.where(np.ptp(x, axis=(0, 1)) > 0, x.std(axis=(0, 1)), np.inf)
    rows = x[:, used].reshape(totals.size, -1)
    linear = x @ np.linalg.lstsq(rows, (totals - totals.mean()).ravel())[0]
    return float(array_stats.mcse(linear)) if np.ptp(linear) > 0 else 0.0


def _mean(draws: xr.Dataset) -> Values:
    return {str(name): np.asarray(x.values.mean(axis=(0, 1))) for name, x in draws.items()}
