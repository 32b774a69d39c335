"""Validation of a sequence of VaR forecasts: coverage tests, PIT tests and the Basel zones."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy

from bayesvol.backend.jit import Floats
from bayesvol.evaluation.backtesting import exceedances, scores

BASEL_DATES = 250
BASEL_LEVEL = 0.99
_YELLOW_FROM = 0.95
_RED_FROM = 0.9999  # the binomial cdf of the number of exceedances under a correct model
_PLUS_FACTORS = (0, 0, 0, 0, 0, 0.40, 0.50, 0.65, 0.75, 0.85, 1.0)  # by exceedances, from 1996
EXACT_P_VALUES = {
    "kupiec": "binomial_p",
    "independence": "exact_independence_p",
    "coverage": "exact_coverage_p",
}
"""For each chi-squared test of `risk_tests`, the column of its exact counterpart."""


def apart(test: Callable[[Any], scores.Test], values: Floats, horizon: int) -> scores.Test:
    """Apply a test for independent forecasts to overlapping ones, with a Bonferroni correction.

    Forecasts that are `horizon` apart share no observations. Each such subsample is tested, and the
    smallest p-value is multiplied by their number, as in Diebold, Gunther and Tay. NaN is omitted.
    """
    subsamples = [values[first::horizon] for first in range(horizon)]
    known = [subsample[~np.isnan(subsample)] for subsample in subsamples]
    results = [test(subsample) for subsample in known if subsample.size]
    statistic, p_value = min(results, key=lambda each: each[1], default=(np.nan, np.nan))
    return float(statistic), float(np.minimum(len(results) * p_value, 1))


def risk_tests(
    hits: Floats, pit: Floats, level: float, horizon: int, ratios: Floats | None = None
) -> dict[str, Any]:
    """Return a row of `Backtest.risk_tests`.

    `hits` is 1 for an exceedance, 0 for none, and NaN where there is no forecast. `ratios` are the
    losses divided by their ES.
    """
    tail = 1 - level
    tests = {
        "kupiec": apart(lambda x: scores.kupiec(x > 0, tail), hits, horizon),
        "independence": apart(lambda x: scores.independence(x > 0), hits, horizon),
        "coverage": apart(lambda x: scores.conditional_coverage(x > 0, tail), hits, horizon),
        "shortfall": apart(lambda x: scores.shortfall(x, tail), pit, horizon),
    }
    row = {"exceedances": int(np.nansum(hits)), "expected": tail * np.sum(~np.isnan(hits))}
    for name, (statistic, p_value) in tests.items():
        row |= {name: statistic, f"{name}_p": p_value}
    exact: dict[str, Callable[[Floats], scores.Test]] = {
        "kupiec": lambda x: exceedances.binomial(x > 0, tail),
        "independence": lambda x: exceedances.independence(x > 0),
        "coverage": lambda x: exceedances.conditional_coverage(x > 0, tail),
    }
    row |= {EXACT_P_VALUES[name]: apart(test, hits, horizon)[1] for name, test in exact.items()}
    if ratios is not None:
        beyond = ratios[hits > 0]
        row["es_ratio"] = beyond.mean() if beyond.size else np.nan
        row["es_p"] = apart(scores.exceedance_residuals, hits * ratios, horizon)[1]
    return row


def unreliable_rejections(row: Mapping[str, Any], level: float, horizon: int) -> list[str]:
    """Return the chi-squared tests in a row of `risk_tests` whose rejection should be ignored.

    These tests reject a correct VaR too often in a sample of this size, and their exact
    counterparts do not reject.
    """
    tail = 1 - level
    run_length = max(round(row["expected"] / tail / horizon), 1)
    return [
        name
        for name, exact in EXACT_P_VALUES.items()
        if row[f"{name}_p"] < scores.SIZE <= row[exact]
        and horizon * exceedances.asymptotic_size(name, run_length, tail, scores.SIZE / horizon)
        > scores.LARGEST_SIZE
    ]


def pit_p_value(pit: Floats, horizon: int) -> float:
    """Test that the PITs of every series, given as (forecasts, series), are uniform.

    The smallest p-value is multiplied by the number of series, which is valid under any dependence.
    """
    p_values = pd.Series([apart(scores.uniformity, series_pit, horizon)[1] for series_pit in pit.T])
    return float(np.minimum(p_values.min() * p_values.count(), 1))


def traffic_light(hits: Floats, level: float, dates: int, horizon: int) -> dict[str, Any]:
    """Return a row of `Backtest.traffic_light`."""
    non_overlapping = hits[::-horizon][::-1]
    non_overlapping = non_overlapping[~np.isnan(non_overlapping)]
    size = min(dates, non_overlapping.size)
    sums = np.concatenate([[0], non_overlapping.cumsum()]).astype(int)
    counts = sums[size:] - sums[: len(sums) - size]
    latest = int(counts[-1])
    most = int(counts.max())
    is_basel_setting = (size, level, horizon) == (BASEL_DATES, BASEL_LEVEL, 1)
    plus_factor = _PLUS_FACTORS[min(latest, len(_PLUS_FACTORS) - 1)]
    return {
        "dates": size,
        "exceedances": latest,
        "probability": scipy.stats.binom.cdf(latest, size, 1 - level),
        "zone": _zone(latest, size, level),
        "plus_factor": plus_factor if is_basel_setting else np.nan,
        "most_exceedances": most,
        "worst_zone": _zone(most, size, level),
    }


def _zone(exceedances: int, dates: int, level: float) -> str:
    probability = scipy.stats.binom.cdf(exceedances, dates, 1 - level)
    if exceedances == 0 or probability < _YELLOW_FROM:
        return "green"
    return "yellow" if probability < _RED_FROM else "red"
