"""What registering the Markov-switching family gives it."""

import os
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest
from support import (
    quick_fit,
)
from switching_cases import Y

import bayesvol as bv
from bayesvol import registry
from bayesvol.cli import specs
from bayesvol.exceptions import collected


@pytest.fixture
def outside_copy(tmp_path, monkeypatch):
    """The family's folder as a user's package, whose class has a name that bayesvol cannot know."""
    folder = tmp_path / "outside_switching"
    folder.mkdir()
    for source in (Path(bv.__file__).parent / "families" / "msgarch").glob("*.py"):
        text = source.read_text("utf-8").replace("bayesvol.families.msgarch", folder.name)
        (folder / source.name).write_text(text.replace("MSGARCH", "Outside"), "utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)  # for worker processes
    monkeypatch.setattr(registry, "_KNOWN", dict(registry._KNOWN))
    monkeypatch.setattr(registry, "PRESETS", dict(registry.PRESETS))
    model_class = import_module(f"{folder.name}.model").Outside
    registry.preset("outside", "A copy of the switching model", model_class)
    return model_class


@pytest.mark.long
def test_registration_is_all_that_the_family_needs(outside_copy, tmp_path):
    model = specs.parse("outside:errors=t+normal,shared=beta", 1)
    assert model == outside_copy(errors=["t", "normal"], shared="beta")
    built_in = bv.MSGARCH(errors=["t", "normal"], shared="beta")
    outcomes = [bv.testing.check_model(x, Y)["outcome"] for x in (model, built_in)]
    pd.testing.assert_series_equal(*outcomes)
    assert (outcomes[0].xs("fit", level="check") == "passed").all()
    with collected():
        assert model.estimate(Y).params.equals(built_in.estimate(Y).params)
        fit = quick_fit(model, Y)
        fit.save(tmp_path / "fit.nc")
        loaded = bv.load(tmp_path / "fit.nc")
        assert type(loaded.model) is outside_copy
        pd.testing.assert_frame_equal(bv.regime_summary(loaded), bv.regime_summary(fit))
        page = bv.report(loaded, tmp_path / "report.html").read_text("utf-8")
    assert "Regime 2 has a volatility of" in page


def test_the_command_takes_lists_by_regime():
    expected = bv.MSGARCH(errors=["t", "skew-t"], shared=["beta", "nu"])
    assert specs.parse("msgarch:errors=t+skew-t,shared=beta+nu", 1) == expected
    assert specs.parse("ms-gjr-t:errors=normal,shared=", 1) == bv.MSGARCH(leverage=True)
