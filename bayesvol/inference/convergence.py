"""Whether a run of the sampler can be trusted, and what to do if not."""

import pandas as pd
import xarray as xr

MOST_R_HAT = 1.01
LEAST_ESS = 400
MOST_DIVERGENT = 0.005
MOST_PARETO_K = 0.7


def problems(table: pd.DataFrame, statistics: xr.Dataset, target_accept: float) -> list[str]:
    """One sentence, with advice, for each check that fails.

    `table` has a row for each free parameter, with ArviZ's diagnostics.
    """
    if "pareto_k" in statistics.attrs:
        return _of_importance_sampling(statistics)
    found, draws = [], statistics.sizes["draw"]
    r_hat = table["r_hat"].fillna(float("inf"))
    if statistics.sizes["chain"] == 1:
        found.append("One chain cannot show convergence. Pass chains=4.")
    elif r_hat.max() > MOST_R_HAT:
        found.append(
            f"The chains disagree about {r_hat.idxmax()} (R-hat {r_hat.max():.3f}, above "
            f"{MOST_R_HAT}). Run longer, with draws={4 * draws}; if that does not help, the "
            "posterior may have several modes, and needs firmer priors or a simpler model."
        )
    ess = table[["ess_bulk", "ess_tail"]].fillna(0).min(axis="columns")
    if ess.min() < LEAST_ESS:
        factor = min(10, int(1.5 * LEAST_ESS / max(ess.min(), 1)) + 1)
        found.append(
            f"{ess.idxmin()} has an effective sample size of {ess.min():.0f}, below {LEAST_ESS}. "
            f"Pass draws={factor * draws}."
        )
    divergent = float(statistics["diverging"].mean())
    if divergent > MOST_DIVERGENT:
        found.append(
            f"{divergent:.1%} of the draws diverged, so part of the posterior may be missed. "
            f"Pass target_accept={1 - (1 - target_accept) / 4:.3g}, or use firmer priors."
        )
    return found


def _of_importance_sampling(statistics: xr.Dataset) -> list[str]:
    """Resampled draws look independent whatever the weights were, so judge the weights."""
    k, effective, size = statistics.pareto_k, statistics.importance_ess, statistics["lp"].size
    if not k <= MOST_PARETO_K or effective < size:
        return [
            f"The importance weights are too uneven (Pareto k {k:.2f}, against at most "
            f"{MOST_PARETO_K}; {effective:.0f} effective draws for {size}). Pass method='nuts'."
        ]
    return [f"{size} draws are too few. Pass draws=1000."] * (size < LEAST_ESS)
