"""The time of a whole process, with empty caches and with warm ones.

    .venv/bin/python benchmarks/start_up.py [JOB ...] [--against FOLDER] [--wheel FILE]

FOLDER is a checkout of another release, which then takes turns with this one. FILE is a wheel from
`make wheel`, which is timed in place of this checkout.
"""

import argparse
import compileall
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parents[1]
SCRIPT = """
import bayesvol as bv
y = bv.datasets.load("sp500").iloc[-1000:]
print(bv.SV().fit(y, seed=1, progress=False).summary())
"""
DEMO = "import sys; from bayesvol.cli import main; sys.argv[1:] = ['demo']; main()"
JOBS = {  # with how many cold and warm turns
    "script": (SCRIPT, 3, 7),
    "leverage": (SCRIPT.replace("bv.SV()", "bv.SV(leverage=True)"), 3, 7),
    "demo": (DEMO, 1, 0),
}


def seconds(code, checkout, folder):
    """The caches, and anything that the code writes, lie in `folder`."""
    settings = {
        "PYTHONPATH": str(checkout),
        "BAYESVOL_CACHE_DIR": str(folder / "bayesvol"),
        "NUMBA_CACHE_DIR": str(folder / "numba"),  # where earlier releases keep their code
        "PYTENSOR_FLAGS": f"base_compiledir={folder / 'pytensor'}",
    }
    folder.mkdir(exist_ok=True)
    command, began = [sys.executable, "-c", code], time.perf_counter()
    subprocess.run(command, cwd=folder, env=os.environ | settings, check=True, capture_output=True)
    return time.perf_counter() - began


def rows(job, checkouts):
    code, cold, warm = JOBS[job]
    with tempfile.TemporaryDirectory() as scratch:
        for caches, names in (("empty", range(cold)), ("warm", [0] * warm)):
            turns = [
                [seconds(code, x, Path(scratch, f"{name}-{i}")) for i, x in enumerate(checkouts)]
                for name in names
            ]
            if turns:
                cells = [f"{median:.1f}" for median in np.median(turns, axis=0)]
                if len(checkouts) > 1:
                    ratios = np.divide(*np.transpose(turns))
                    spread = (
                        f" ({ratios.min():.2f} to {ratios.max():.2f})" if len(turns) > 1 else ""
                    )
                    cells.append(f"{np.median(ratios):.2f}{spread}")
                yield f"| {job} | {caches} | {' | '.join(cells)} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=", ".join(JOBS))
    parser.add_argument("--against", type=Path, help="a checkout of another release")
    parser.add_argument("--wheel", type=Path, help="a wheel with compiled code")
    given = parser.parse_args()
    timed = HERE
    if given.wheel:
        site = tempfile.TemporaryDirectory()
        zipfile.ZipFile(given.wheel).extractall(timed := Path(site.name))
        compileall.compile_dir(timed, quiet=1)  # as pip does
    columns = ["job", "caches", "seconds", *(["the other's", "ratio"] if given.against else [])]
    print(f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    for name in given.jobs or JOBS:
        for line in rows(name, [timed, given.against.resolve()] if given.against else [timed]):
            print(line, flush=True)
