"""Moments against closed forms and long simulations."""

import numpy as np
import pytest
from support import quick_fit

import bayesvol as bv


def test_the_kurtosis_is_below_the_papers_bound_unless_the_mean_is_white_noise():
    params = {"const": 1, "mu": 0, "phi": 0.5, "sigma": 0.6}
    found = bv.moments(bv.SV(ar=1), params | {"ar": 0.8})
    assert found.kurtosis == pytest.approx(3.7343, abs=1e-4)
    assert (found.mean, found.variance_h) == pytest.approx((5, 0.48))
    assert found.variance == pytest.approx(np.exp(0.24) / 0.36)
    assert found.psi.to_numpy() == pytest.approx(0.8 ** np.arange(31))
    assert bv.moments(bv.SV(), params).kurtosis == pytest.approx(3 * np.exp(0.48))


@pytest.mark.parametrize(
    ("options", "params"),
    [
        ({"ar": 2, "ma": 1, "vol_ma": 1}, {"ar": [0.5, -0.3], "ma": 0.4, "theta": 0.5}),
        ({"ar": 1, "errors": "t-scale"}, {"ar": -0.6, "nu": 14}),
        ({"ar": 1, "leverage": True}, {"ar": 0.5, "leverage": -0.8}),
        (
            {"ma": 1, "leverage": "contemporaneous", "errors": "t"},
            {"ma": 0.6, "leverage": -0.8, "nu": 14},
        ),
    ],
)
def test_moments_match_a_long_simulation(options, params):
    model, params = bv.SV(**options), params | {"const": 0.2, "mu": -1, "phi": 0.7, "sigma": 0.4}
    exact, paths = (
        bv.moments(model, params, lags=3),
        model.simulate_paths(params, 4_000_000, seed=1),
    )
    y, h = (paths[name].values.reshape(40, -1) for name in "yh")

    def acf(x):
        x = x - x.mean()
        return [(x[:, k:] * x[:, :-k]).mean(axis=1) / x.var(axis=1) for k in (1, 2, 3)]

    squares = (y - y.mean()) ** 2
    kurtosis = (squares**2).mean(axis=1) / squares.mean(axis=1) ** 2
    batches = np.array([y.mean(1), squares.mean(1), h.var(1), kurtosis, *acf(y), *acf(squares)])
    expected = [
        exact.mean,
        exact.variance,
        exact.variance_h,
        exact.kurtosis,
        *exact.acf,
        *exact.acf_squared,
    ]
    assert (abs(batches.mean(axis=1) - expected) < 4 * batches.std(axis=1) / 40**0.5).all()


def test_moments_that_do_not_exist_say_so():
    found = bv.moments(bv.SV(errors="t"), {"const": 0, "mu": 0, "phi": 0.5, "sigma": 0.6, "nu": 3})
    assert (found.kurtosis, found.variance) == (np.inf, pytest.approx(np.exp(0.24)))
    assert found.acf_squared.isna().all()


def test_a_posterior_of_moments_is_plotted_against_the_samples(sp500):
    y = sp500.iloc[-500:]
    fit = quick_fit(bv.SV(), y)
    found, posterior = bv.moments(fit), fit.idata.posterior
    variance_h = (posterior["sigma"] ** 2 / (1 - posterior["phi"] ** 2)).values.ravel()
    assert found.draws["kurtosis"].values == pytest.approx(3 * np.exp(variance_h))
    centred = (y - y.mean()).to_numpy()
    assert found.sample.loc[1, "acf"] == pytest.approx(
        centred[1:] @ centred[:-1] / (centred @ centred)
    )
    model, sample = bv.plot.moments(found)[1].lines[1:]
    assert np.array_equal(model.get_ydata(), found.acf_squared)
    assert np.array_equal(sample.get_ydata(), found.sample["acf_squared"])
    with pytest.raises(bv.SpecificationError, match=r"bv\.SV"):
        bv.moments(bv.BivariateSV())
