"""How many default fits to real data converge. docs/convergence.md gives the method.

    .venv/bin/python benchmarks/census.py [MODEL ...] [--against FOLDER] [--save FILE]

FOLDER is a checkout of another release. It fits each case at the same time as this one, on a core
of its own, so that both meet the machine in the same state.
"""

import argparse
import json
import os
import select
import subprocess
import sys
import time
import warnings
from pathlib import Path

import pandas as pd
from census_cases import CASES, MODELS

import bayesvol as bv

HERE = Path(__file__).resolve().parents[1]
PATIENCE = 30  # seconds: far above any median, which stopping a fit then cannot move


def fit(case, y):
    """One default fit on one core."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        began = time.perf_counter()
        found = case.model.fit(y, **case.covariates(y), seed=case.seed, cores=1, progress=False)
        seconds = time.perf_counter() - began
    return {
        "seconds": seconds,
        "converged": found.converged,
        "warned": any(issubclass(w.category, bv.ConvergenceWarning) for w in caught),
        "runs": getattr(found, "runs", 1),
        "problems": " ".join(found.problems),
    }


def serve():
    """Read a case's number and get ready; then read a line, fit the case and answer in JSON."""
    compiled = set()
    while line := sys.stdin.readline():
        case = CASES[int(line)]
        y = case.sample.load()
        if case.name not in compiled:
            with warnings.catch_warnings(action="ignore"):
                brief = {"draws": 10, "tune": 10, "chains": 1, "seed": 0, "progress": False}
                case.model.fit(y, **case.covariates(y), **brief)
            compiled.add(case.name)
        print("ready", flush=True)
        sys.stdin.readline()
        print(json.dumps(fit(case, y)), flush=True)


def worker(checkout):
    environment = os.environ | {"PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, __file__, "--serve"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen(command, env=environment, text=True, **pipes)


def start_together(workers, number):
    """Loading the data and compiling come first, and are not timed."""
    for process in workers:
        print(number, file=process.stdin, flush=True)
    for process in workers:
        process.stdout.readline()
    for process in workers:
        print("go", file=process.stdin, flush=True)


def answers_within(process, seconds):
    return bool(select.select([process.stdout], [], [], max(seconds, 0))[0])


def census(numbers, checkouts):
    """A row for each case and release. This release's fits always run to their end."""
    workers = {release: worker(checkout) for release, checkout in checkouts.items()}
    rows = []
    for number in numbers:
        case = CASES[number]
        start_together(workers.values(), number)
        deadline = time.perf_counter() + PATIENCE
        for release, process in workers.items():
            row = {"release": release, "model": case.name, "sample": str(case.sample)}
            if release == "this" or answers_within(process, deadline - time.perf_counter()):
                row |= {"stopped": False, **json.loads(process.stdout.readline())}
            else:
                process.kill()
                process.communicate()
                workers[release] = worker(checkouts[release])
                row |= {"stopped": True, "seconds": PATIENCE, "converged": False, "warned": False}
            rows.append(row | {"seed": case.seed})
            print(json.dumps(rows[-1]), file=sys.stderr, flush=True)
    for process in workers.values():
        process.communicate()
    return pd.DataFrame(rows)


def tally(rows):
    return {
        "fits": len(rows),
        "converged": rows["converged"].sum(),
        "ran again": (rows["runs"] > 1).sum(),
        "stopped": rows["stopped"].sum(),
        "failed silently": (~(rows["converged"] | rows["warned"] | rows["stopped"])).sum(),
        "median, s": round(rows["seconds"].median(), 2),
        "total, s": round(rows["seconds"].sum()),
    }


def show(table):
    for release, rows in table.groupby("release", sort=False):
        by_model = {name: tally(part) for name, part in rows.groupby("model", sort=False)}
        totals = pd.DataFrame.from_dict(by_model | {"all": tally(rows)}, "index")
        print(f"\n{release} release\n{totals}")
    for row in table[(table["release"] == "this") & ~table["converged"]].itertuples():
        print(f"\n{row.model} on {row.sample}, seed {row.seed}: {row.problems}")
    medians = table.groupby("release")["seconds"].median()
    if "other" in medians:
        print(f"\nThe median time is {medians['this'] / medians['other']:.2f} times the other's.")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", metavar="MODEL", help=", ".join(MODELS))
    parser.add_argument("--against", type=Path, help="a checkout of another release")
    parser.add_argument("--save", type=Path, help="a CSV file for every fit's row")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.serve:
        return serve()
    numbers = [i for i, case in enumerate(CASES) if case.name in (given.models or MODELS)]
    checkouts = {"this": HERE}
    if given.against:
        checkouts["other"] = given.against.resolve()
    table = census(numbers, checkouts)
    if given.save:
        table.to_csv(given.save, index=False)
    return show(table)


if __name__ == "__main__":
    main()
