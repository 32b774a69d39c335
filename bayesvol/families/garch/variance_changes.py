"""Will the variance fall or rise? Figures 2 and 3 of Kleibergen and van Dijk."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayesvol.core.values import law_of, nu_of
from bayesvol.exceptions import NOT_CONVERGED, SpecificationError
from bayesvol.families.garch.estimate import GARCHEstimate
from bayesvol.families.garch.model import GARCH
from bayesvol.families.questions import draws_of
from bayesvol.families.volatility import mixing_scale
from bayesvol.inference.fit import Fit
from bayesvol.options import tail_offset, whole
from bayesvol.variances.garch import continued

_PATHS = 20_000


@dataclass(frozen=True, eq=False)
class VarianceChanges:
    """The direction of the variance, averaged over the posterior.

    Attributes
    ----------
    next_period
        By date: the `variance` h_t, the probability `prob_fall` that h_{t+1} is below it, and
        that probability's `upper_bound`, which it nears when h_t is large.
    ahead
        By horizon j: the share of dates on which h_{t+j} > h_t (`empirical`), and the probability
        of it along paths `simulated` from the same dates, which nears 1 if h is explosive.
    """

    next_period: pd.DataFrame
    ahead: pd.DataFrame
    converged: bool = True

    def _repr_html_(self) -> str:
        tables = [table.to_html(max_rows=10) for table in (self.next_period, self.ahead)]
        return "".join(tables if self.converged else [f"<p>{NOT_CONVERGED}</p>", *tables])


def variance_changes(
    fit: Fit | GARCHEstimate, horizon: int = 100, *, draws: int = 200, seed: int = 0
) -> VarianceChanges:
    """The probability that a GARCH variance falls next period, or is higher j periods on."""
    model, points = draws_of(fit, None, whole("draws", draws, 1), GARCH)
    if not model.p:
        raise SpecificationError("A constant variance neither falls nor rises.")
    returns, rng, lags = fit._returns, np.random.default_rng(seed), max(model.p, model.q)
    dates = returns.index[model.ar :]
    horizon = whole("horizon", horizon, 1, len(dates) - lags)
    now: list[Any] = []
    later: list[Any] = []
    for p in points:
        (omega, alpha, gamma, beta), nu = law_of(p), nu_of(p)
        e, h = (x[model.ar :] for x in model._variances(returns, p))
        following = np.append(
            h[1:],
            continued(np.zeros(1), omega, alpha, gamma, beta, e[-lags:].copy(), h[-lags:].copy()),
        )
        slopes = alpha[0] + np.array([0, gamma[:1].sum()])  # after a rise, and after a fall
        settled = following - slopes[(e < 0).astype(int)] * e**2  # known before e_t is
        room = np.array([1 - settled / h, np.full(h.size, 1 - beta[:1].sum())]).clip(0)
        with np.errstate(divide="ignore", invalid="ignore"):
            limits = np.nan_to_num(
                np.sqrt(room[..., None] / slopes / (1 - tail_offset(model.errors) / nu))
            )
        now.append([h, *(2 * stats.t.cdf(limits, nu) - 1).mean(axis=-1)])

        higher = np.zeros(horizon)
        origins = rng.integers(lags - 1, h.size, max(_PATHS // len(points), 1))
        for t in origins:
            z = rng.standard_normal(horizon + 1) * mixing_scale(model.errors, nu, horizon + 1, rng)
            past = slice(t + 1 - lags, t + 1)
            shocks = np.append(e[past][:-1], z[0] * np.sqrt(h[t]))
            higher += continued(z[1:], omega, alpha, gamma, beta, shocks, h[past]) > h[t]
        later.append(
            [[np.mean(h[j:] > h[:-j]) for j in range(1, horizon + 1)], higher / origins.size]
        )
    return VarianceChanges(
        pd.DataFrame(np.mean(now, axis=0).T, dates, ["variance", "prob_fall", "upper_bound"]),
        pd.DataFrame(
            np.mean(later, axis=0).T,
            pd.RangeIndex(1, horizon + 1, name="horizon"),
            ["empirical", "simulated"],
        ),
        fit.converged,
    )
