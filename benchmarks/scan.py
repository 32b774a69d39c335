"""The co-persistence scan on one and two cores, and a loop over arch.

arch makes one start for each portfolio; the scan makes seven, and also gives a standard error.
"""

import warnings
from functools import partial

import numpy as np
from common import Run, fastest, paper_data

import bayesvol as bv

SAMPLE = np.random.default_rng(0).integers(-50, 51, (200, 2)) / 10


def scan(cores):
    search = partial(bv.classical.copersistence, Y, bound=5, executor=cores, progress=False)
    found, seconds, startup = fastest(search, 3)
    logliks = [found.loglik.sel(dict(zip(Y.columns[1:], w, strict=True))) for w in SAMPLE]
    return Run(found.decay.size, seconds, startup, f"mean log-likelihood {np.mean(logliks):.3f}")


def loop_over_arch():
    from arch import arch_model

    def one(returns):
        model = arch_model(returns, mean="Zero", rescale=False)
        return model.fit(disp="off", backcast=np.mean(returns**2)).loglikelihood

    logliks, seconds, startup = fastest(lambda: [one(Y.to_numpy() @ [1, *w]) for w in SAMPLE], 1)
    return Run(len(SAMPLE), seconds, startup, f"mean log-likelihood {np.mean(logliks):.3f}")


warnings.simplefilter("ignore")
if path := paper_data("europe_indices_weekly_2001_2010.csv"):
    prices = bv.read(path)[["SMI", "DAX", "ATX"]]
else:
    prices = bv.datasets.prices("euro-rates").loc["2009":, ["USD", "GBP", "JPY"]]
Y = bv.returns(prices, "W", percent=True, partial="keep")
TASKS = {
    f"Scan of portfolios, {len(Y)} weeks of {', '.join(Y)}": {
        "bayesvol": partial(scan, 1),
        "bayesvol, two cores": partial(scan, 2),
        "a loop over `arch`": loop_over_arch,
    }
}
