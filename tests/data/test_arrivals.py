"""What `update` catches in its first new row, and what it lets pass."""

import numpy as np
import pandas as pd
import pytest

import bayesvol as bv

PRICES = bv.datasets.prices("sp500").loc["2012":]
Y = bv.returns(PRICES, percent=True)
LAST, NEXT, AFTER = pd.to_datetime(["2018-06-12", "2018-06-13", "2018-06-14"])


def one(value, date=NEXT):
    return pd.Series([value], [date], name="SP500")


@pytest.fixture(scope="module")
def fit():
    return bv.classical.garch(Y[:LAST])


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (PRICES[[NEXT]], "2018-06-13.*not a price"),
        ([38.5], "not a price"),
        (np.array([1.1781, 1.1764, 1.1790]), "looks like prices"),
        (Y[[NEXT]] / 100, "Check their unit"),
        (one(-0.004), "Check their unit"),
        (bv.returns(PRICES)[[NEXT]], "Check their unit"),
        (Y[[AFTER]], "jump over 2018-06-13"),
        (one(Y[LAST]), "passed twice"),
        (Y[[LAST]], "No date is new"),
        (pd.concat([Y[:LAST], one(-69.0)]), "2018-06-13.*2-for-1 split"),
    ],
)
def test_one_doubtful_row_is_warned_of(new, message, fit):
    with pytest.warns(bv.DataWarning, match=message):
        fit.update(new)


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (bv.returns(PRICES[LAST:NEXT]), "in decimal, but the fit's are in percent"),
        (one(0.3, LAST), "unlike in the data that were fitted"),
        (one(0.3, LAST + pd.Timedelta(hours=16)), "same day"),
    ],
)
def test_one_wrong_row_is_refused(new, message, fit):
    with pytest.raises(bv.DataError, match=message):
        fit.update(new)


def test_a_return_in_percent_is_caught_by_a_fit_in_decimals():
    fit = bv.classical.garch(Y[:LAST].to_numpy() / 100)
    with pytest.warns(bv.DataWarning, match="another unit"):
        fit.update([-0.4])


def test_a_year_of_sound_rows_passes_one_by_one_with_its_holidays():
    """But for the day of mourning for President Bush, which no earlier year foretells."""
    state = bv.classical.garch(Y[:"2017"]).state()
    for date in Y["2018":"2018-12-04"].index:
        state = state.update(Y[[date]])
    with pytest.warns(bv.DataWarning, match="jump over 2018-12-05"):
        state.update(Y["2018-12-06":])
    assert state.update(Y["2018-12-04":]).origin == Y.index[-1]


def test_a_named_exchange_knows_that_day_and_sees_a_skip_anywhere():
    y = bv.returns(PRICES, percent=True, calendar="XNYS")
    fit = bv.classical.garch(y[:"2018-12-04"])
    assert fit.update(y["2018-12-06":]).origin == y.index[-1]
    with pytest.warns(bv.DataWarning, match="jump over 2018-12-12"):
        fit.update(y.drop(pd.Timestamp("2018-12-12")))


@pytest.mark.filterwarnings("ignore::bayesvol.ReliabilityWarning")
@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2000-01-07", periods=300, freq="W-FRI"),
        pd.period_range("1990-01", periods=300, freq="M"),
        pd.date_range("2024-01-01", periods=300, freq="h"),
        pd.RangeIndex(1, 301),
        pd.Index(pd.period_range("1990-01", periods=300, freq="M").strftime("%Y%m").astype(int)),
    ],
)
def test_a_skipped_period_is_seen_on_any_calendar(index):
    y = Y.iloc[-300:].set_axis(index)
    fit = bv.classical.garch(y.iloc[:-2])
    assert fit.update(y.iloc[-2:]).origin == index[-1]
    with pytest.warns(bv.DataWarning, match="jump over"):
        fit.update(y.iloc[-1:])


def test_empty_weekends_among_new_returns_are_no_gaps(fit):
    new = Y[NEXT:"2018-06-29"]
    pd.testing.assert_series_equal(
        fit.update(new.asfreq("D")).log_scores, fit.update(new).log_scores, check_freq=False
    )
