"""The filtered volatility uses each date's return, and no later one."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import quick_fit

import bayesvol as bv

Y = bv.datasets.load("sp500").loc["2018":]


def on_a_grid(y, mu, phi, sigma):
    """The mean and the sd of exp(h_t / 2), given the returns up to t."""
    sd = sigma / np.sqrt(1 - phi**2)
    grid = mu + sd * np.linspace(-8, 8, 600)
    move = stats.norm.pdf(grid[None], mu + phi * (grid[:, None] - mu), sigma)
    mass, found = stats.norm.pdf(grid, mu, sd), []
    for value in y:
        mass = mass * stats.norm.pdf(value, scale=np.exp(grid / 2))
        mass = mass / mass.sum()
        found.append((mean := mass @ np.exp(grid / 2), np.sqrt(mass @ np.exp(grid) - mean**2)))
        mass = mass @ move
    return np.transpose(found)


def test_sv_matches_a_filter_on_a_grid():
    fit = quick_fit(bv.SV(const=False), Y)
    mean, sd = on_a_grid(Y, *fit.summary().loc[["mu", "phi", "sigma"], "mean"])
    found = fit.volatility(kind="filtered").xs("SP500", axis="columns", level="series")
    # After a shock, as few as a hundred particles may count.
    assert (abs(found["mean"] - mean) < 4 * sd / 100**0.5).all()
    assert (found["upper"] - found["lower"]).mean() == pytest.approx(3.92 * sd.mean(), rel=0.05)
    assert abs(fit.volatility()["mean", "SP500"] - mean).max() > 4 * sd.max() / 100**0.5


def test_a_state_has_both_kinds_and_they_agree_for_garch():
    params = {"mu": 0.0, "phi": 0.95, "sigma": 0.3}
    state = bv.SV(const=False).filter(Y, params)
    mean, sd = on_a_grid(Y, **params)
    assert (abs(state.volatility(kind="filtered")["SP500"] - mean) < 4 * sd / 100**0.5).all()
    assert state.volatility().loc["2018-02-05"].item() < 0.8 * mean[Y.index.get_loc("2018-02-05")]
    fit = bv.classical.garch(Y)
    pd.testing.assert_frame_equal(fit.volatility(kind="filtered"), fit.volatility())
