"""Models and priors as values."""

import dataclasses
import pickle
import subprocess
import sys

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayesvol as bv


def test_a_name_is_a_mix_of_options():
    assert bv.BivariateSV("V") == bv.BivariateSV(correlation="dynamic", granger=True)
    assert bv.BivariateSV("I") == bv.BivariateSV(correlation=None)
    assert bv.BivariateSV("V", granger=False).name == "IV"
    assert bv.BivariateSV("V", errors="t").name is None


def test_a_model_is_an_immutable_value_that_shows_its_equations_and_priors():
    priors = {"phi": bv.Prior("Beta", alpha=20, beta=1.5, on="unit"), "nu": 5}
    model = bv.BivariateSV("VI", granger="2->1", priors=priors)
    priors["nu"] = 6
    assert {model: 1}[pickle.loads(pickle.dumps(model))] == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.errors = "t"
    with pytest.raises(TypeError):
        model.priors["nu"] = 7
    for text in ["phi12 (h[2,t-1] - mu[2])", "Beta(alpha=20, beta=1.5) on (x+1)/2", "fixed at 5"]:
        assert text in repr(model)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "VII"}, "'VII' is not valid"),
        ({"granger": "up"}, "granger='up'"),
        ({"priors": {"nu": 5}}, "names 'nu'.*has only coef, mu, phi, sigma, rho"),
        ({"priors": {"rho": 1}}, "-1 < rho < 1"),
        ({"priors": {"phi": [0.9] * 3}}, "2 element.*3 priors"),
        ({"priors": {"phi": "Beta"}}, "Pass a bv.Prior"),
        ({"priors": {"phi": bv.Prior("Betta")}}, "not a continuous PyMC distribution"),
        ({"priors": {"phi": bv.Prior("Beta", a=1, b=1)}}, "no argument '[ab]'.*alpha, beta"),
        ({"priors": {"mu": bv.Prior("Normal", mu=0, sigma=-1)}}, "sigma > 0"),
        ({"priors": {"phi": bv.Prior("Uniform", lower=2, upper=3)}}, "no weight to -1 < phi < 1"),
        ({"priors": {"mu": bv.Prior("HalfNormal", sigma=1, on="square")}}, "can be negative"),
    ],
)
def test_a_bad_specification_is_refused_by_name(options, message):
    with pytest.raises(bv.SpecificationError, match=message):
        bv.BivariateSV(**options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"phi": 1.0}, "-1 < phi < 1"),
        ({"sigma": [1, 2, 3]}, "takes 2 number"),
        ({"rho": 0.5}, "names 'rho'"),
        ({"phi21": 0.3}, "not stationary"),
    ],
)
def test_bad_parameter_values_are_refused_by_name(change, message):
    params = {"mu": 0, "phi": 0.9, "sigma": 0.2, "phi21": 0.0, "phi12": 0.3} | change
    with pytest.raises(bv.SpecificationError, match=message):
        bv.BivariateSV("I", granger="both").simulate(params, 10)


@pytest.mark.parametrize(
    ("name", "prior", "cdf"),
    [
        ("rho", bv.Prior("Beta", alpha=4, beta=2, on="unit"), stats.beta(4, 2, -1, 2).cdf),
        ("nu", bv.Prior("Exponential", lam=0.1, on="excess"), stats.expon(2, 10).cdf),
        ("sigma", bv.Prior("ChiSquared", nu=1, on="square"), stats.halfnorm.cdf),
        ("sigma", bv.Prior("Normal", mu=0, sigma=1), stats.halfnorm.cdf),
        ("rho", bv.Prior("Flat"), stats.uniform(-1, 2).cdf),
    ],
)
def test_a_prior_lands_on_its_scale_and_is_cut_to_the_parameters_range(name, prior, cdf, pair):
    model = bv.BivariateSV(errors="t", priors={name: prior}).build(pair)
    draws = pm.draw(model[name], 1000, random_seed=1, mode="FAST_COMPILE")
    assert stats.kstest(np.ravel(draws), cdf).pvalue > 1e-3


def test_the_catalogue_opens_by_name_and_by_path(tmp_path):
    assert all(bv.catalogue(name).source for name in bv.catalogue())
    assert (bv.catalogue("achcar-v").name, bv.catalogue("achcar-v").start) == ("V", "innovation")
    path = tmp_path / "mine.toml"
    path.write_text('family = "BivariateSV"\noptions = { errors = "t" }\npriors = { nu = 5 }')
    assert bv.catalogue(path) == bv.BivariateSV(errors="t", priors={"nu": 5})
    path.write_text('family = "BivariateSV"\nprior = { nu = 5 }')
    with pytest.raises(bv.SpecificationError, match=r"mine\.toml.*'prior'"):
        bv.catalogue(path)
    with pytest.raises(bv.SpecificationError, match="achcar-i, achcar-ii"):
        bv.catalogue("achcar-vii")


def test_importing_and_reading_data_do_not_load_pymc():
    code = "import sys, bayesvol as bv; bv.datasets.load('sp500'); sys.exit('pymc' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_every_public_name_loads_and_is_documented():
    assert all(getattr(bv, name).__doc__ for name in bv.__all__)
