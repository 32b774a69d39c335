"""Classical fits of the GARCH family, in turns with arch's. Both find robust standard errors.

    .venv/bin/python benchmarks/classical.py

It prints the table of docs/benchmarks.md, in about two minutes.
"""

import time

import numpy as np
import peers

import bayesvol as bv

TURNS = 7
SERIES = [bv.datasets.load("sp500"), bv.datasets.load("dem-gbp")]


def seconds(job):
    began = time.perf_counter()
    job()
    return time.perf_counter() - began


def ratio(y, recursion, errors):
    """The median over the turns of arch's time over ours."""

    def ours():
        return bv.classical.garch(y, **peers.options_of(recursion, errors)).std_errors()

    def theirs():
        return peers.arch_fit(y, recursion, errors).std_err

    ours(), theirs()
    return np.median([seconds(theirs) / seconds(ours) for _ in range(TURNS)])


if __name__ == "__main__":
    print(f"| recursion | {' | '.join(peers.LAWS)} |\n{'|---' * (1 + len(peers.LAWS))}|")
    for recursion in peers.RECURSIONS:
        cells = [
            "; ".join(f"{ratio(y, recursion, errors):.2f}" for y in SERIES) for errors in peers.LAWS
        ]
        print(f"| {recursion} | {' | '.join(cells)} |", flush=True)
