"""The co-persistence scan on one and two cores, and a loop over arch.

    .venv/bin/python benchmarks/scan.py

It uses three European indices if BAYESVOL_DATA is set, and three euro rates otherwise. arch makes
one start for each portfolio; the scan makes seven, and also gives a standard error.
"""

import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from arch import arch_model
from common import paper_data

import bayesvol as bv


def scan(y, cores):
    with ThreadPoolExecutor(cores) as pool:
        start = time.perf_counter()
        found = bv.classical.copersistence(y, bound=5, executor=pool, progress=False)
    return (time.perf_counter() - start) / found.decay.size, found


def loop_over_arch(y, found, size=400):
    weights, logliks = np.random.default_rng(0).integers(-50, 51, (size, 2)) / 10, []
    start = time.perf_counter()
    for w in weights:
        returns = y.to_numpy() @ [1, *w]
        model = arch_model(returns, mean="Zero", rescale=False)
        logliks.append(model.fit(disp="off", backcast=np.mean(returns**2)).loglikelihood)
    seconds = (time.perf_counter() - start) / size
    ours = [found.loglik.sel(dict(zip(y.columns[1:], w, strict=True))) for w in weights]
    return seconds, np.array(ours) - logliks


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if path := paper_data("europe_indices_weekly_2001_2010.csv"):
        prices = bv.read(path)[["SMI", "DAX", "ATX"]]
    else:
        prices = bv.datasets.prices("euro-rates").loc["2009":, ["USD", "GBP", "JPY"]]
    y = bv.returns(prices, "W", percent=True)
    bv.classical.copersistence(y, bound=0.1)
    (one, found), (two, _) = scan(y, 1), scan(y, 2)
    peer, lead = loop_over_arch(y, found)
    print(f"{found.decay.size} portfolios of {', '.join(y)}, {len(y)} weeks")
    print(f"arch:            {1e3 * peer:.3g} ms a portfolio")
    print(f"scan, one core:  {1e3 * one:.3g} ms, {peer / one:.0f} times arch")
    print(f"scan, two cores: {1e3 * two:.3g} ms, {one / two:.2f} times one core")
    print(f"log-likelihood over arch's: {lead.min():.2g} to {lead.max():.2g}")
