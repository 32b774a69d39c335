"""What a new process imports and compiles, and how it finds what an earlier one compiled."""

import gc
import os
import uuid

import pytest
from support import copy_of_the_package, problem_of, python, quick_fit

import bayesvol as bv
from bayesvol.backend import parallel, startup, store
from bayesvol.backend.compiler import key_here
from bayesvol.backend.folders import cache_folders
from bayesvol.backend.graphs import helpers, machine_code, model_cache
from bayesvol.fitting import first_use
from bayesvol.model.checks import checked_data

RATES = bv.datasets.load("euro-rates").dropna().iloc[-200:]
USD = RATES.iloc[:, 0]
FIT = """
import bayesvol as bv
from numba.core import event

with event.install_recorder("numba:compile") as compiles:
    fit = bv.SV().fit(bv.datasets.load("sp500").iloc[-600:], seed=1)
names = [entry.data["dispatcher"].py_func.__name__ for _, entry in compiles.buffer]
print(fit.idata.posterior["phi"].values.sum().hex(), len(names), "gammaln" in names)
"""


def imported_by(code):
    return set(python(f"import sys, bayesvol as bv\n{code}\nprint(*sys.modules)").stdout.split())


@pytest.mark.slow
def test_a_first_fit_says_that_it_compiles_and_a_second_compiles_nothing(tmp_path):
    """The second is by a copy of the package, at another path."""
    caches = {"BAYESVOL_CACHE_DIR": tmp_path, "PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}
    first = python(FIT, **caches)
    without_graphs = (
        "import bayesvol.backend.graphs.machine_code as code; code._by_structure = None"
    )
    second = python(
        without_graphs + FIT, cwd=copy_of_the_package(tmp_path / "copy").parent, **caches
    )
    assert list((tmp_path / "numba").iterdir()) == []  # PyTensor's cache is not used
    assert "Compiling SV" in first.stderr
    assert "Compiling" not in second.stderr
    draws, count, compiled_the_priors = first.stdout.split()
    assert int(count) > 0
    assert compiled_the_priors == str(parallel.cores() == 1)  # which are the helper's work
    assert second.stdout.split() == [draws, "0", "False"]


@pytest.mark.parametrize(
    ("model", "first", "wider", "is_new"),
    [
        (bv.DCC(), {"y": RATES.iloc[:, :2]}, {"y": RATES.iloc[:, :3]}, False),
        (bv.SV(), {"y": USD}, {"y": USD, "x": RATES.iloc[:, 1]}, True),
        (bv.SV(), {"y": USD}, {"y": USD, "variance_x": RATES.iloc[:, 1]}, True),
    ],
    ids=["series", "x", "variance_x"],
)
@pytest.mark.slow
def test_only_data_that_need_new_code_are_announced(
    model, first, wider, is_new, forgetful, monkeypatch, capsys
):
    def is_announced(data):
        quick_fit(model, **data, cores=1, progress=True)
        return "Compiling" in capsys.readouterr().err

    # The machine code of whole models now has keys that no cache has seen.
    salt = uuid.uuid4().hex
    monkeypatch.setattr(machine_code, "key_of", lambda *parts: store.key_of(salt, *parts))
    shorter = {name: x.iloc[-160:] for name, x in first.items()}
    assert list(map(is_announced, [first, shorter, wider, wider])) == [True, False, is_new, False]


@pytest.mark.parametrize(
    "model",
    [bv.SV(leverage=True), bv.GARCH(errors="t"), bv.BivariateSV("IV")],
    ids=lambda model: model.title,
)
def test_a_model_is_found_in_the_cache_without_its_graphs(model, pair, forgetful, monkeypatch):
    y = pair.iloc[:, : model.family.traits.series]
    first = quick_fit(model, y, cores=1)  # which starts no helper
    machine_code._COMPILED.clear()
    monkeypatch.setattr(machine_code, "_by_structure", None)
    assert quick_fit(model, y).idata.identical(first.idata)


@pytest.mark.parametrize("damage", ["cut short", "code lost", "kernel changed"])
def test_a_damaged_entry_costs_only_time(damage, pair, forgetful):
    model = bv.BivariateSV("II")
    first, key = quick_fit(model, pair, cores=1), problem_of(model, pair).code_key()
    entry = model_cache.get(key)
    if damage == "cut short":
        path = cache_folders()[-1] / key_here(*model_cache._identity(key))
        path.write_bytes(path.read_bytes()[:100])
    elif damage == "code lost":
        model_cache.put(key, entry._replace(logp=entry.logp._replace(key="0" * 64)))
    else:
        model_cache.put(
            key, entry._replace(links=[link._replace(result=None) for link in entry.links])
        )
    assert machine_code._loaded(model_cache.get(key)) is None
    machine_code._COMPILED.clear()
    assert quick_fit(model, pair).idata.identical(first.idata)


def test_a_helper_that_fails_leaves_the_fit_as_it_would_be(pair, forgetful, monkeypatch):
    monkeypatch.setattr(first_use, "_PROGRAM", "bayesvol.no_such_module")
    monkeypatch.setattr(parallel, "cores", lambda: 2)
    model = bv.BivariateSV("II")
    assert quick_fit(model, pair).idata.identical(quick_fit(model, pair).idata)


def test_no_helper_outlives_a_fit_that_is_refused(pair, forgetful, monkeypatch):
    started = []

    def watched(module):
        started.append(helpers.Helper(module))
        return started[-1]

    monkeypatch.setattr(first_use, "Helper", watched)
    monkeypatch.setattr(parallel, "cores", lambda: 2)
    with pytest.raises(bv.DataError):
        bv.SV().fit(pair)
    assert [helper.is_running for helper in started] == [False]
    assert gc.isenabled()


@pytest.mark.slow
def test_a_helper_compiles_whole_models_that_this_process_can_load(pair, monkeypatch):
    monkeypatch.setattr(parallel, "cores", lambda: 2)
    prior = bv.Prior("HalfNormal", sigma=1 + os.getpid() / 2**23)  # so that no cache has it yet
    models = [bv.BivariateSV("V", priors={"sigma": prior}), bv.SV(priors={"sigma": prior})]
    fits = [
        (model, checked_data(model, pair.iloc[:, : model.family.traits.series])) for model in models
    ]
    with monkeypatch.context() as patch, first_use.compiled_meanwhile(fits):
        patch.setattr(machine_code, "_by_structure", None)
        helped = [quick_fit(model, returns.frame) for model, returns in fits]
    monkeypatch.setattr(machine_code, "_COMPILED", {})
    monkeypatch.setattr(machine_code, "_loaded", lambda _: None)
    for fit in helped:
        assert quick_fit(fit.model, fit.returns.frame).idata.identical(fit.idata)


@pytest.mark.slow
def test_after_precompiling_a_fit_and_its_risk_compile_nothing():
    python("import sys, bayesvol.cli as c; sys.argv[1:] = ['compile', 'gjr']; c.main()")
    code = """
import bayesvol as bv
from numba.core import event

y, model = bv.datasets.load("dem-gbp"), bv.GARCH(leverage=True, errors="skew-t")
with event.install_recorder("numba:compile") as compiles:
    bv.risk(model.fit(y, draws=200, seed=1)), bv.risk(model.estimate(y))
print([entry.data["dispatcher"] for _, entry in compiles.buffer])
"""
    assert python(code).stdout.strip() == "[]"


@pytest.mark.slow
def test_precompiling_serves_the_number_of_series_that_was_asked_for(
    forgetful, monkeypatch, capsys
):
    bv.precompile(bv.FactorSV(), series=5)
    assert "ready for 5 series" in capsys.readouterr().err
    machine_code._COMPILED.clear()
    monkeypatch.setattr(machine_code, "_by_structure", None)
    assert quick_fit(bv.FactorSV(), RATES.iloc[:, :5]).idata.posterior.sizes["series"] == 5


@pytest.mark.parametrize(
    ("model", "series", "cause"),
    [(bv.SV(), 5, "only to factor SV and DCC"), (bv.DCC(), 1, "series"), (bv.DCC(), 2.5, "series")],
)
def test_precompile_refuses_a_number_of_series_that_it_cannot_use(model, series, cause):
    with pytest.raises(bv.SpecificationError, match=cause):
        bv.precompile(model, series=series)


@pytest.mark.parametrize("given", [["sv"], [bv.classical.garch]])
def test_precompile_refuses_what_is_not_a_model(given):
    with pytest.raises(bv.SpecificationError, match="is not a model"):
        bv.precompile(given)


def test_opening_a_fit_with_priors_of_its_own_does_not_import_pymc(pair, tmp_path):
    model = bv.BivariateSV("II", priors={"sigma": bv.Prior("HalfNormal", sigma=0.5)})
    quick_fit(model, pair).save(tmp_path / "fit.nc")
    modules = imported_by(f"bv.load({str(tmp_path / 'fit.nc')!r}).summary()")
    assert not {"pymc", "pytensor", "nutpie"} & modules


def test_the_sampler_is_imported_without_plots_or_statistics():
    modules = imported_by("bv.SV(), bv.GARCH(); import bayesvol.inference.mcmc.running")
    assert not {"arviz", "arviz_stats", "matplotlib", "scipy.stats", "statsmodels"} & modules


def test_nutpie_still_serves_its_own_users_when_it_was_imported_without_arviz():
    code = """
import sys, bayesvol.inference.mcmc.chains
assert "arviz" not in sys.modules
import arviz
assert sys.modules["nutpie.sample"].arviz.from_dict is arviz.from_dict
"""
    python(code)


def test_a_pause_leaves_collection_off_if_the_user_had_turned_it_off():
    gc.disable()
    try:
        with startup.collection_paused():
            pass
        assert not gc.isenabled()
    finally:
        gc.enable()
