"""The platform wheel, whose compiled code spares the first fit its wait."""

import json
import os
import platform
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from build_wheel import BASELINES

import bayesvol as bv

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(platform.machine() not in BASELINES, reason="It has no baseline processor."),
]
FIT = """
import bayesvol as bv
y = bv.datasets.load("sp500").iloc[-1000:]
print(bv.classical.garch(y{}).loglik)
"""
SAMPLE = "bv.GARCH().fit(y, draws=20, tune=20, chains=1, seed=1, progress=False)"
Y = bv.datasets.load("sp500").iloc[-1000:]


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    script = Path(__file__).parents[2] / "scripts/build_wheel.py"
    subprocess.run([sys.executable, script, "garch", "--output", folder], check=True)
    return next(folder.glob("*.whl"))


@pytest.fixture
def installed(wheel, tmp_path):
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    return tmp_path / "site/bayesvol/prebuilt"


def run(code, folder):
    """Return the number that `code` prints, its messages and whether it compiled anything."""
    settings = {"PYTHONPATH": "site", "BAYESVOL_CACHE_DIR": "cache", "BAYESVOL_COMPILE_LOG": "log"}
    options = {"cwd": folder, "env": os.environ | settings, "capture_output": True, "text": True}
    done = subprocess.run([sys.executable, "-c", code], check=False, **options)
    assert done.returncode == 0, done.stderr
    return float(done.stdout), done.stderr, (folder / "log").exists()


def test_its_models_compile_nothing(wheel, installed, tmp_path):
    assert not wheel.name.endswith("any.whl")
    loglik, messages, has_compiled = run(FIT.format("") + SAMPLE, tmp_path)
    assert loglik == pytest.approx(bv.classical.garch(Y).loglik, abs=1e-7)
    assert ("wheel" in messages, has_compiled) == (False, False)


def test_its_code_mixes_with_that_of_a_model_that_it_lacks(installed, tmp_path):
    loglik, messages, has_compiled = run(FIT.format(", errors='ged'"), tmp_path)
    assert loglik == pytest.approx(bv.classical.garch(Y, errors="ged").loglik, abs=1e-5)
    assert ("wheel" in messages, has_compiled) == (False, True)


@pytest.mark.parametrize("cause", ["numba 0.1", "lacks telepathy"])
def test_a_mismatch_is_named_once_and_the_model_is_compiled(installed, tmp_path, cause):
    manifest = json.loads((installed / "manifest.json").read_text())
    if "numba" in cause:
        manifest["versions"]["numba"] = "0.1"
    else:
        manifest["features"].append("telepathy")
    (installed / "manifest.json").write_text(json.dumps(manifest))
    loglik, messages, has_compiled = run(FIT.format(""), tmp_path)
    assert loglik == pytest.approx(bv.classical.garch(Y).loglik, abs=1e-7)
    assert (messages.count(cause), has_compiled) == (1, True)
