"""Backtest windows in batches, against the same windows run one at a time."""

from functools import partial, wraps

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special

import bayesvol as bv
from bayesvol.components.distributions.choice import distribution_of
from bayesvol.evaluation.backtesting import tails, windows
from bayesvol.model.predictive import Mixture

garch = bv.classical.garch
FITTERS = {
    "plain": garch,
    "gjr-t": partial(garch, leverage=True, errors="t", start="backcast"),
    "no mean": bv.GARCH(const=False, start="first").estimate,
}


def both_ways(monkeypatch, fitter, y, **options):
    """A function of one's own is never batched. Also count the windows that ran alone."""
    alone, run = [], windows.Window.run
    monkeypatch.setattr(windows.Window, "run", lambda window: alone.append(1) or run(window))
    batched = bv.backtest({"model": fitter}, y, progress=False, **options)
    count = len(alone)
    single = bv.backtest({"model": lambda y: fitter(y)}, y, progress=False, executor=1, **options)
    xr.testing.assert_allclose(batched.forecasts, single.forecasts, rtol=1e-7, atol=0)
    pd.testing.assert_frame_equal(batched.windows, single.windows)
    return batched, single, count


@pytest.mark.parametrize("fitter", FITTERS.values(), ids=FITTERS)
@pytest.mark.parametrize(("window", "refit"), [(500, 1), (None, 25)])
def test_a_batch_gives_the_forecasts_of_separate_fits(monkeypatch, sp500, fitter, window, refit):
    y = sp500.loc["2006":"2008"] / 100
    batched, single, alone = both_ways(
        monkeypatch, fitter, y, window=window, start=-70, refit=refit
    )
    assert alone == 0
    assert batched._tails == pytest.approx(single._tails, rel=1e-6)


@pytest.mark.filterwarnings("ignore::bayesvol.BayesvolWarning")
@pytest.mark.parametrize("trouble", ["no clustering", "stale prices", "gap", "short"])
def test_a_window_that_warns_is_reported_as_before(monkeypatch, sp500, trouble):
    y = sp500.loc["2007":"2008"].copy()
    if trouble == "no clustering":
        y[:] = np.random.default_rng(0).standard_normal(y.size)
    elif trouble != "short":
        y.iloc[-40:-32] = np.nan if trouble == "gap" else 0.0
    window = 100 if trouble == "short" else 300
    batched, _, alone = both_ways(monkeypatch, garch, y, window=window, start=-90, refit=3)
    assert alone >= max((batched.windows["warnings"] != "").sum(), 1)


@pytest.mark.filterwarnings("ignore::bayesvol.BayesvolWarning")
@pytest.mark.parametrize("trouble", ["short", "zeros", "split"])
def test_a_window_warns_even_if_a_slightly_longer_one_would_not(monkeypatch, sp500, trouble):
    y, options = sp500.loc["2003":"2004"].iloc[-350:].copy(), {"start": -25}
    if trouble == "short":
        options["window"] = 145
    elif trouble == "zeros":
        y.iloc[40:220:20], options["window"] = 0.0, 295
        y.iloc[50] = 0.0
    else:
        y.iloc[-20:-14] = -40.5, 9, -8, 10, -9, 8
    batched = both_ways(monkeypatch, partial(garch, errors="t"), y, refit=1, **options)[0]
    assert batched.windows["warnings"].str.contains("only 145|exactly zero|split").any()


def test_a_wrapper_of_the_fitting_function_is_called(monkeypatch, sp500):
    @wraps(garch)
    def heavy_tailed(y):
        return garch(y, errors="t")

    assert both_ways(monkeypatch, heavy_tailed, sp500.loc["2007":"2008"], start=-4, refit=2)[2] == 2


@pytest.mark.parametrize("options", [{"horizon": 3}, {"value": 1e6}, {"weights": [-2.0]}])
def test_other_questions_are_answered_one_window_at_a_time(monkeypatch, sp500, options):
    _, _, alone = both_ways(
        monkeypatch, garch, sp500.loc["2006":"2008"], start=-6, refit=3, **options
    )
    assert alone == 2


@pytest.mark.parametrize("short", [False, True])
@pytest.mark.parametrize(
    ("errors", "shape"), [("t", [3.0]), ("skew-t", [0.7, 30.0]), ("ged", [2.5])]
)
def test_a_table_of_many_components_has_the_mixtures_own_probabilities(errors, shape, short):
    rng = np.random.default_rng(0)
    centre, scale = 4 * rng.standard_t(5, 4000), rng.lognormal(0, 0.4, 4000)
    shapes = np.tile(np.array(shape)[:, None], 4000)
    mixture = Mixture(
        centre, scale, np.full(4000, 1 / 4000), shapes, distribution_of(errors), short
    )
    middle, unit, *probits = tails.tabulated(mixture)
    assert special.ndtr(probits) == pytest.approx(
        mixture.cdfs(middle + unit * tails.GRID), rel=1e-5
    )
