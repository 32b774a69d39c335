"""Build a platform wheel that carries the compiled code of the common models.

    .venv/bin/python scripts/build_wheel.py [MODEL ...] [--output FOLDER]

The code is that which a process leaves in an empty cache when it is told to compile for a baseline
processor. By default that process runs `common_work`. With models, it compiles only those.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
X86_64_V3 = "avx avx2 bmi bmi2 cx16 f16c fma lzcnt movbe popcnt sahf sse3 sse4.1 sse4.2 ssse3 xsave"
# By machine: LLVM's name of the baseline processor, and the features that code for it may use.
BASELINES = dict.fromkeys(("x86_64", "AMD64"), ("x86-64-v3", X86_64_V3.split()))


def common_work():
    """Fit, rank, forecast and report the common models, and run the demo."""
    import bayesvol as bv
    from bayesvol.cli import demo

    bv.precompile()
    bv.precompile([bv.Pool.default(), bv.Pool.default(realized=True)])
    y = bv.datasets.load("sp500").iloc[-1000:]
    models = [bv.SV(), bv.SV(errors="t"), bv.SV(leverage=True), bv.GARCH(), bv.GARCH(errors="t")]
    fits = [model.fit(y, seed=1, progress=False) for model in models]
    bv.report(fits, "report.html")
    for fit in fits:
        bv.risk(fit, horizon=2, value=1e6)
    for errors in ("normal", "t", "skew-t"):
        for variance in ("garch", "tarch", "egarch"):
            for size in (500, 1000):
                options = {"variance": variance, "errors": errors, "leverage": True}
                bv.risk(bv.classical.garch(y.iloc[-size:], **options), horizon=2)
    bv.backtest(bv.classical.garch, y, start=-20, progress=False).risk_tests()
    rates = bv.datasets.load("euro-rates").iloc[-500:]
    for fit in (
        bv.classical.ewma(rates),
        bv.classical.dcc(rates),
        bv.classical.dcc(rates, method="composite"),
        bv.classical.historical(rates, filter=bv.GARCH()),
    ):
        bv.risk(fit, horizon=2, holdings=[1e6] * rates.shape[1])
    demo.run(Path("demo.html"), None, 1)


def compile_into_cache(models):
    """Fill the cache that the environment names, and describe it in a manifest."""
    from numba.core.registry import cpu_target

    import bayesvol as bv
    from bayesvol.backend import folders, prebuilt
    from bayesvol.cli import specs

    warnings.simplefilter("ignore", bv.BayesvolWarning)
    if models:
        bv.precompile([specs.parse(name, 2) for name in models])
    else:
        common_work()
    folder = folders.cache_folders()[-1]
    for file in folder.glob("*.*"):  # locks and unfinished entries
        file.unlink()
    manifest = {
        "processor": cpu_target.target_context.codegen().magic_tuple(),
        "features": BASELINES[platform.machine()][1],
        "versions": prebuilt.versions(),
    }
    (folder / prebuilt.MANIFEST).write_text(json.dumps(manifest, indent=1), "utf-8")


def build(models, output):
    if platform.machine() not in BASELINES:
        sys.exit(f"There is no baseline processor for {platform.machine()}. Install from source.")
    with tempfile.TemporaryDirectory() as scratch:
        settings = {
            "NUMBA_CPU_NAME": BASELINES[platform.machine()][0],
            "NUMBA_CPU_FEATURES": "",
            "BAYESVOL_CACHE_DIR": scratch,
            "BAYESVOL_NO_PREBUILT": "1",
            "PYTENSOR_FLAGS": f"base_compiledir={scratch}/pytensor",
            "PYTHONPATH": str(ROOT),
        }
        command = [sys.executable, str(Path(__file__).resolve()), "--compile", *models]
        subprocess.run(command, cwd=scratch, env=os.environ | settings, check=True)
        hook = {"HATCH_BUILD_HOOK_ENABLE_CUSTOM": "1", "BAYESVOL_WHEEL_CODE": f"{scratch}/compiled"}
        command = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", str(output)]
        subprocess.run(command, cwd=ROOT, env=os.environ | hook, check=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", metavar="MODEL", help="as `bayesvol models` lists")
    parser.add_argument("--output", type=Path, default=ROOT / "dist")
    parser.add_argument("--compile", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.compile:
        compile_into_cache(given.models)
    else:
        build(given.models, given.output.resolve())
