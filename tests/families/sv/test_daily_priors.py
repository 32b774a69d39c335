"""The priors for daily returns, and the note that a prior dominates the persistence."""

import pytest

import bayesvol as bv
from bayesvol.exceptions import collected

PARAMS = {"mu": 0, "phi": 0.98, "sigma": 0.15}


def fitted(n, seed, **options):
    with collected():
        y = bv.SV().simulate(PARAMS, n, seed)
        return bv.SV(**options).fit(y, seed=1, paths=0, progress=False)


def says_so(fit):
    return any("dominated by its prior" in note for note in fit.notes)


def test_the_daily_priors_cover_the_parameters_that_the_model_has():
    assert list(bv.SV(priors="daily").priors) == ["phi", "sigma"]
    full = bv.SV(leverage=True, errors="skew-t", priors="daily")
    assert list(full.priors) == ["phi", "sigma", "leverage", "skew"]
    assert full == bv.SV(leverage=True, errors="skew-t", priors=dict(full.priors))


def test_other_models_and_names_are_refused():
    refusals = {
        "Only bv.SV takes": lambda: bv.GARCH(priors="daily"),
        "AR.1. log-variance": lambda: bv.SV(vol_ar=2, priors="daily"),
        "priors='weekly' is not valid": lambda: bv.SV(priors="weekly"),
    }
    for cause, call in refusals.items():
        with pytest.raises(bv.SpecificationError, match=cause):
            call()


def test_a_short_sample_says_that_the_default_prior_has_pulled_phi_down():
    fits = [fitted(250, seed) for seed in range(8)]
    pulled = [fit for fit in fits if fit.summary().loc["phi", "mean"] < 0.8]
    assert pulled
    assert all(map(says_so, pulled))
    assert "priors='daily'" in " ".join(pulled[0].notes)
    assert fitted(250, 0, priors="daily").summary().loc["phi", "mean"] > 0.9


def test_a_long_sample_does_not():
    assert not any(says_so(fitted(2000, seed)) for seed in range(3))
