"""Informative priors for daily returns, and a check of the prior's effect on persistence."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from bayesvol.backend.jit import Floats
from bayesvol.params.priors import Prior

DAILY = {
    "phi": Prior("Beta", alpha=91, beta=1.9, on="unit"),
    "sigma": Prior("LogNormal", mu=-1.47, sigma=0.41),
    "leverage": Prior("Beta", alpha=2.1, beta=8.4, on="unit"),
    "skew": Prior("LogNormal", mu=-0.12, sigma=0.08),
}
"""The distributions that best fit the posteriors of 34 series; see benchmarks/daily_priors.py."""

_DOMINANT_SHARE = 0.4


def prior_share(prior: Any, draws: Floats) -> float:
    """Return the share of the posterior precision of atanh(phi) that a beta prior supplies.

    It is NaN for any other prior.
    """
    if not isinstance(prior, Prior) or (prior.distribution, prior.on) != ("Beta", "unit"):
        return np.nan
    shapes = [prior.arguments.get(name, np.nan) for name in ("alpha", "beta")]
    return float(np.var(2 * np.arctanh(draws)) / special.polygamma(1, shapes).sum())


def prior_notes(priors: Mapping[str, Any], chains: Mapping[str, Floats]) -> list[str]:
    """Return a note if the persistence of an AR(1) log-variance owes much to its prior."""
    if "phi" not in chains:
        return []
    prior = np.ravel(np.array(priors["phi"], object))[0]
    if not (share := prior_share(prior, chains["phi"])) > _DOMINANT_SHARE:
        return []
    note = (
        "The data say little about persistence, so the estimate of phi is dominated by its prior: "
        f"the posterior variance of atanh(phi) is {share:.0%} of the prior's."
    )
    if prior == DAILY["phi"]:
        return [note]
    return [f"{note} For daily returns, use priors='daily' or a longer sample."]
