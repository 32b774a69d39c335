"""Identification of the signs and the order of the factors, which the likelihood leaves open.

Sampling is unconstrained, since a constraint would make the result depend on the order of the
series. Afterwards each draw's factors are matched to those of the other draws. They are then
ordered by their share of the variance, and signed so that their largest loadings are positive.
"""

import math

import numpy as np
import xarray as xr
from scipy.optimize import linear_sum_assignment

from bayesvol.backend.jit import Floats


def settled(
    groups: dict[str, xr.Dataset], sd: Floats, may_flip: np.ndarray, may_swap: bool
) -> dict[str, xr.Dataset]:
    """Return the sampler's `groups` with the factors in a consistent order and sign.

    `sd` holds the standard deviations of the series. Only changes that leave the prior invariant
    are made: `may_flip` says whether each factor's sign may change, and `may_swap` whether the
    order may.
    """
    loadings = groups["posterior"]["loadings"].values / sd[:, None]
    directions = _directions(loadings)
    order = np.broadcast_to(np.arange(may_flip.size), (*loadings.shape[:2], may_flip.size))
    reference = directions[0, 0]
    for _ in range(3):
        similarity = np.einsum("ij,cdik->cdjk", reference, directions)
        if may_swap:
            matches = [linear_sum_assignment(-np.abs(x))[1] for x in np.concatenate(similarity)]
            order = np.reshape(matches, order.shape)
        is_opposed = np.take_along_axis(similarity, order[..., None], 3)[..., 0] < 0
        signs = np.where(is_opposed & may_flip, -1.0, 1.0)
        reference = (_in_order(directions, order) * signs[:, :, None]).mean(axis=(0, 1))
    signs = signs * np.where(may_flip & ((reference**3).sum(axis=0) < 0), -1.0, 1.0)

    if may_swap:
        h = groups.get("paths", groups["posterior"])["h_factor"]
        kept = h["draw"].values
        variances = (loadings[:, kept] ** 2).sum(axis=2) * np.exp(h.values).mean(axis=2)
        ranks = np.argsort(-_in_order(variances, order[:, kept]).mean(axis=(0, 1)))
        order = order[..., ranks]
        signs = signs[..., ranks]
    return {name: _relabelled(group, order, signs) for name, group in groups.items()}


def log_weight(loadings: Floats, typical: Floats, may_flip: np.ndarray, may_swap: bool) -> float:
    """Return the log of the number of equivalent labellings of `loadings`.

    It is minus infinity unless this labelling is the one that best matches the `typical` loadings.
    """
    similarity = _directions(typical).T @ _directions(loadings)
    order = linear_sum_assignment(-np.abs(similarity))[1]
    if (may_swap and (np.diff(order) < 0).any()) or (similarity.diagonal()[may_flip] < 0).any():
        return -np.inf
    orders = math.factorial(order.size) if may_swap else 1
    return math.log(orders * 2 ** int(may_flip.sum()))


def _directions(loadings: Floats) -> Floats:
    """Scale each factor's loadings to unit length. The last two axes are series and factor."""
    return loadings / np.linalg.norm(loadings, axis=-2, keepdims=True).clip(min=1e-300)


def _in_order(values: Floats, order: np.ndarray) -> Floats:
    """Reorder `values`, as (chain, draw, ..., factor), by `order`, as (chain, draw, factor)."""
    return np.take_along_axis(values, np.expand_dims(order, tuple(range(2, values.ndim - 1))), -1)


def _relabelled(group: xr.Dataset, order: np.ndarray, signs: Floats) -> xr.Dataset:
    kept = group["draw"].values
    changed = {}
    for name, draws in group.items():
        if "factor" in draws.dims:
            values = _in_order(draws.values, order[:, kept])
            if name == "loadings":
                values = values * signs[:, kept, None]
            changed[name] = draws.copy(data=values)
    return group.assign(changed)
