"""The conformance suite, on every registered model. The long tests cross all pairs of options."""

from itertools import combinations, product
from pathlib import Path

import numpy as np
import pytest
import refusals
from conformance_cases import FAMILIES, Case, covering, is_valid, options_of

import bayesvol as bv
from bayesvol.evaluation.backtesting import scoring
from bayesvol.exceptions import collected
from bayesvol.testing.subject import HELD_OUT
from bayesvol.testing.suite import CHECKS

pytestmark = pytest.mark.usefixtures("brief")

DEFAULTS = [covering(family, 1)[0] for family in FAMILIES]
EACH_VALUE = [case for family in FAMILIES for case in covering(family, 1)[1:]]
EACH_PAIR = [case for family in FAMILIES for case in covering(family, 2)[1:]]
LONG_SAMPLES = [Case(case.family, case.options | {"length": 1260}) for case in DEFAULTS]
RAGGED = [
    Case(case.family, case.options | {"gaps": True, "length": 400})
    for case in DEFAULTS
    if case.model.family.traits.allows_gaps or case.model.family.traits.skips_gaps
]
RAGGED.append(Case("VAR", {"volatility": "constant", "gaps": True, "length": 400}))
QUICK_CHECKS = ["units", "unit_of_new_covariates", "no_look_ahead", "updates", "one_answer"]
QUICK_CHECKS += ["parameter_uncertainty", "nested_models", "infinite_moments"]


def over(cases):
    return pytest.mark.parametrize("case", cases, ids=lambda case: case.label)


def warns_of_its_estimates(case):
    with collected():
        return case.model.estimate(**{k: x.iloc[:-HELD_OUT] for k, x in case.data.items()}).doubts


def assert_conforms(case, with_posterior=False, checks=tuple(CHECKS)):
    model, kinds = case.model, ["classical"]
    if hasattr(model, "filter") and model.family.traits.latent_paths:
        kinds.append("fixed")
    if with_posterior and hasattr(model, "fit"):
        kinds.append("bayesian")
    table = bv.testing.check_model(model, **case.data, kinds=kinds, checks=checks)
    for kind in kinds:
        own = table.loc[kind]
        refused = own["reason"][own["outcome"] == "refused"]
        expected = refusals.expected_refusals(case, kind) & {"fit", *checks}
        if own.loc["fit", "outcome"] == "not converged":  # its variances may then turn negative
            assert expected - {"parameter_uncertainty"} <= set(refused.index)
        else:
            if "no normal approximation" in refused.get("parameter_uncertainty", ""):
                assert warns_of_its_estimates(case)  # such as of a parameter on its bound
                expected |= {"parameter_uncertainty"}
            assert set(refused.index) == expected, refused.to_dict()


@over(DEFAULTS)
@pytest.mark.slow
def test_each_family(case):
    assert_conforms(case, with_posterior=True)


@over(EACH_VALUE)
@pytest.mark.slow
def test_each_value_of_each_option(case):
    assert_conforms(case, checks=QUICK_CHECKS)


@over(RAGGED)
@pytest.mark.slow
def test_each_family_on_a_ragged_panel(case):
    assert_conforms(case, checks=["gaps", "units", "order_of_series", "one_answer", "round_trips"])


@over(RAGGED)
@pytest.mark.long
def test_each_posterior_on_a_ragged_panel(case):
    assert_conforms(case, with_posterior=True)


@over(EACH_PAIR)
@pytest.mark.long
def test_each_pair_of_options(case):
    assert_conforms(case)


@over([case for case in LONG_SAMPLES if hasattr(case.model, "fit")])
@pytest.mark.long
def test_each_posterior_on_a_long_sample(case):
    assert_conforms(case, with_posterior=True)


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("Pool", {"members": "latent", "weights": (3, 1)}),
        ("HAR", {"log": True, "leverage": True, "errors": "skew-ged", "variance_x": True}),
        ("GARCH", {"variance": "heavy", "errors": "skew-t"}),
        ("SV", {"realized": "dependent", "leverage": True, "errors": "skew-t"}),
        ("VAR", {"volatility": "constant", "x": True}),
        ("BivariateSV", {"granger": "both", "correlated_shocks": True, "leverage": True}),
        ("BivariateSV", {"const": True, "errors": "t", "x": True}),
    ],
)
@pytest.mark.long
def test_each_posterior_with_a_graph_of_its_own(family, options):
    assert_conforms(Case(family, covering(family, 1)[0].options | options), with_posterior=True)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_cases_hold_every_valid_pair(family):
    table, cases = options_of(family), covering(family, 2)
    for names in combinations(table, 2):
        for values in product(*(table[name] for name in names)):
            pair = dict(zip(names, values, strict=True))
            if is_valid(family, cases[0].options | pair):
                assert any(pair.items() <= case.options.items() for case in cases), pair


def test_the_manuals_table_is_that_of_the_refusals():
    assert set(refusals.REFUSALS) == set(FAMILIES)
    assert refusals.table() in (Path(__file__).parents[2] / "docs/capabilities.md").read_text(
        "utf-8"
    )


Y = bv.datasets.load("sp500").loc["2018"]


def test_a_fit_that_depends_on_the_unit_fails():
    def in_percent_only(y):
        return bv.GARCH().filter(y, {"omega": 0.05, "alpha": 0.1, "beta": 0.85})

    with pytest.raises(AssertionError, match="classical, units: VaR in the other unit"):
        bv.testing.check_model(in_percent_only, Y, checks="units")


def test_a_backtest_that_reads_later_rows_fails(monkeypatch):
    build = scoring.Scorer.__init__

    def peeking(self, *arguments):
        build(self, *arguments)
        self.is_held = [False]

    monkeypatch.setattr(scoring.Scorer, "__init__", peeking)
    with pytest.raises(AssertionError, match="no_look_ahead: The 4-step mean"):
        bv.testing.check_model(
            bv.classical.garch, Y, x=np.sin(np.arange(len(Y))), checks="no_look_ahead"
        )


def test_a_raw_error_fails_and_a_refusal_does_not():
    def raising(error):
        def fit(y):
            raise error

        return fit

    with pytest.raises(AssertionError, match="fit: KeyError"):
        bv.testing.check_model(raising(KeyError("beta")), Y)
    table = bv.testing.check_model(raising(bv.DataError("Not these.")), Y)
    assert table.to_numpy().tolist() == [["refused", "Not these."]]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"model": "sv"}, "Pass a model"),
        ({"checks": "unit"}, "checks='unit'"),
        ({"kinds": "posterior"}, "kinds='posterior'"),
        ({"y": Y[:30]}, "need 50 observations"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(bv.BayesvolError, match=cause):
        bv.testing.check_model(**{"model": bv.GARCH(), "y": Y} | arguments)
