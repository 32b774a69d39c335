"""Linear pools of several models' forecasts, with weights estimated from past observations only."""

import numpy as np
import xarray as xr
from scipy import special

from bayesvol.backend.jit import Floats
from bayesvol.evaluation.backtesting.losses import qlike
from bayesvol.evaluation.backtesting.tails import Tails

POOL = "pool"
PRIOR_DATES = 1.0
_BISECTIONS = 50


def with_pool(
    forecasts: xr.Dataset, tables: Floats, positions: list[int], is_optimal: bool, horizon: int
) -> tuple[xr.Dataset, Floats]:
    """Return `forecasts` with the pool of the models at `positions`, and the members' weights.

    `tables` holds the tabulated cdfs of all the models. The weights are (members, dates), and are
    equal unless `is_optimal`.
    """
    members = forecasts.isel(model=positions)
    scores = members["log_score"].values.T
    shares = np.ones(scores.shape)
    if is_optimal:
        # A score is known only once its last date has passed.
        shares = optimal_weights(scores)[np.maximum(np.arange(len(scores)) - (horizon - 1), 0)]
    with np.errstate(all="ignore"):
        shares = shares.T * members["mean"].notnull().all("series").values
        shares = shares / shares.sum(axis=0)
        mixture = _mixture(members, Tails(tables[positions]), shares)
    extended = xr.concat(
        [forecasts, mixture.expand_dims(model=[POOL])],
        "model",
        data_vars=[name for name, x in forecasts.items() if "model" in x.dims],
        coords="minimal",
        compat="override",
        join="exact",
    )
    extended["weight"] = xr.full_like(extended["log_score"], np.nan)
    extended["weight"].values[positions] = shares
    return extended, shares


def optimal_weights(log_scores: Floats) -> Floats:
    """Return, for each date, the pool weights that maximise the log score of the earlier dates.

    This is Geweke and Amisano's optimal prediction pool. Each model also has `PRIOR_DATES`
    pseudo-observations on which it alone is correct, so the weights start equal and stay positive.
    Both arrays are (observations, models). An observation with any missing score is ignored.
    """
    count = log_scores.shape[1]
    weights = np.full(count, 1 / count)
    weight_path = np.empty(log_scores.shape)
    with np.errstate(invalid="ignore"):
        densities = np.exp(log_scores - log_scores.max(axis=1, keepdims=True))
    is_known = np.isfinite(densities).all(axis=1)
    known = densities[is_known]
    known_counts = np.cumsum(is_known)
    for t in range(len(weight_path)):
        weight_path[t] = weights
        if is_known[t]:
            weights = _maximised(known[: known_counts[t]], weights)
    return weight_path


def _maximised(densities: Floats, weights: Floats) -> Floats:
    """Return the weights that maximise the penalised log score, by damped Newton steps.

    A Lagrange multiplier makes the weights sum to 1 at the maximum.
    """
    multiplier = len(densities) + PRIOR_DATES * weights.size
    for _ in range(100):
        ratios = densities / (densities @ weights)[:, None]
        gradient = ratios.sum(axis=0) + PRIOR_DATES / weights - multiplier
        step = np.linalg.solve(ratios.T @ ratios + np.diag(PRIOR_DATES / weights**2), gradient)
        decrement = np.sqrt(gradient @ step)
        weights = weights + step / (1 + decrement)
        if decrement < 1e-4:
            break
    return weights / weights.sum()


def _mixture(members: xr.Dataset, tails: Tails, weights: Floats) -> xr.Dataset:
    """Return the forecasts of the mixture of `members`, with `weights` as (models, dates)."""

    def mixed(values: Floats) -> Floats:
        """Return the weighted sum over members, ignoring any with zero weight, which may be NaN."""
        shares = weights.reshape(*weights.shape, *[1] * (values.ndim - 2))
        return np.where(shares == 0, 0.0, shares * values).sum(axis=0)

    pool = members.isel(model=0, drop=True).copy(deep=True)
    means = members["mean"].values
    scores = members["log_score"].values
    pool["mean"].values = mean = mixed(means)
    pool["variance"].values = mixed(members["variance"].values + (means - mean) ** 2)
    pool["pit"].values = mixed(members["pit"].values)
    logs = np.where(weights == 0, -np.inf, np.log(weights) + scores)
    pool["log_score"].values = special.logsumexp(logs, axis=0)
    pool["qlike"] = qlike(pool)
    for i, level in enumerate(members["level"].values):
        quantiles = -members["VaR"].values[..., i]
        tail = 1 - level
        lower = np.fmin.reduce(quantiles)
        upper = np.fmax.reduce(quantiles)
        for _ in range(_BISECTIONS):
            value = (lower + upper) / 2
            is_low = mixed(tails.cdf(value)) < tail
            lower = np.where(is_low, value, lower)
            upper = np.where(is_low, upper, value)
        # Each member's expected excess loss is known at its own VaR; integrate on to the pool's.
        own_excess = tail * (members["ES"].values[..., i] + quantiles)
        excess = own_excess + tails.integral(quantiles, value)
        pool["VaR"].values[..., i] = -value
        pool["ES"].values[..., i] = mixed(excess) / tail - value
    return pool
