"""What each further law, recursion and option costs, beside its plain relative with t errors."""

from functools import partial

import numpy as np
import pandas as pd
from common import paper_data, run_bayesvol

import bayesvol as bv

Y = bv.datasets.load("sp500").iloc[-2000:]
WITH_REGRESSOR = {"variance_x": np.asarray(Y.index.day_of_week == 0)}


def contender(family, y=Y, data=(), **options):
    return partial(run_bayesvol, family(**options), y, draws=3000, **dict(data))


garch, sv = partial(contender, bv.GARCH, errors="t"), partial(contender, bv.SV, errors="t")
TASKS = {
    "The GARCH family, 2,000 S&P 500 returns": {
        "GARCH, t errors": garch(),
        **{
            f"{law} errors": garch(errors=law)
            for law in ("ged", "skew-normal", "skew-t", "skew-ged")
        },
        **{
            f"{name}, with leverage": garch(variance=name, leverage=True)
            for name in ("tarch", "aparch", "egarch")
        },
        "component": garch(variance="component"),
        "figarch": garch(variance="figarch"),
        "ARMA(1,1) mean": garch(ar=1, ma=1),
        "sd in the mean": garch(in_mean=True),
        "a regressor of the variance": garch(data=WITH_REGRESSOR),
    },
    "The SV family, 2,000 S&P 500 returns": {
        "SV, t errors": sv(),
        **{
            f"{law} errors, with leverage": sv(errors=law, leverage=True)
            for law in ("ged", "skew-normal", "skew-t", "skew-ged")
        },
        "jumps, with normal errors": sv(errors="normal", jumps=True),
        "sd in the mean": sv(in_mean=True),
        "a regressor of the variance": sv(data=WITH_REGRESSOR),
    },
}
if (path := paper_data("spy_realized.csv")) is not None:
    spy = pd.read_csv(path, index_col=0, parse_dates=True)
    y, measure = spy.iloc[:, 0], {"realized": spy.iloc[:, 1]}
    TASKS["Realized GARCH, 1,662 SPY returns"] = {
        "GARCH, t errors": garch(y),
        "realized": garch(y, measure, variance="realized"),
    }
    TASKS["Realized SV, 1,662 SPY returns"] = {
        "SV, t errors": sv(y),
        "realized": sv(y, measure, realized=True),
    }
