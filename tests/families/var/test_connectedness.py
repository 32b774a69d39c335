"""Connectedness: the published tables, its intervals, frequency bands and rolling windows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate
from support import paper_data

import bayesvol as bv
from bayesvol.exceptions import collected

RATES = bv.datasets.load("euro-rates").loc["2017":].iloc[:, :3]
FIT = bv.classical.var(RATES, 2)
MODEL = bv.VAR(1, "constant")
PARAMS = {"ar1": [[0.5, 0.2, 0], [0, 0.4, 0.1], [0.1, 0, 0.3]], "mu": 0.0, "psi": [0.3, 0.2, 0.1]}
PARAMS["mu"] = [0, 0, 0]


def plain_table(y, lags, horizon, x=None):
    """Pesaran and Shin's shares, one cell at a time, with each row scaled to 100."""
    fit = sm.tsa.VAR(np.asarray(y), x).fit(lags)
    sigma, responses = fit.sigma_u, fit.ma_rep(horizon - 1)
    table = np.zeros(sigma.shape)
    for i, j in np.ndindex(sigma.shape):
        table[i, j] = sum((psi[i] @ sigma[:, j]) ** 2 for psi in responses) / sigma[j, j]
        table[i, j] /= sum(psi[i] @ sigma @ psi[i] for psi in responses)
    return 100 * table / table.sum(axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("name", "lags", "method", "total"),
    [("dy2012", 4, "generalized", 12.59), ("dy2009", 2, "cholesky", 35.53)],
)
def test_diebold_and_yilmazs_tables(name, lags, method, total):
    y = pd.read_csv(paper_data(f"{name}.csv"), index_col=0, parse_dates=True)
    published = pd.read_csv(paper_data(f"{name}_table.csv"), index_col=0)
    with collected():
        found = bv.connectedness(bv.classical.var(y, lags), method=method)
    cells = published.loc[y.columns, y.columns].astype(float)
    print(f"largest difference {(found.table - cells).abs().max(axis=None):.4f}")
    assert found.table.to_numpy() == pytest.approx(cells.to_numpy(), abs=0.01)
    assert found.total == pytest.approx(total, abs=0.01)
    for ours, theirs in (("to", "TO"), ("net", "NET")):
        expected = published.loc[theirs, y.columns].astype(float)
        assert found.directional[ours].to_numpy() == pytest.approx(expected.to_numpy(), abs=0.01)


def test_every_figure_follows_from_the_plain_table():
    table = plain_table(RATES, 2, 10)
    found = bv.connectedness(FIT)
    estimates = found.summary()["estimate"]
    first, second = RATES.columns[:2]
    assert found.table.to_numpy() == pytest.approx(table)
    assert found.total == pytest.approx(100 - np.trace(table) / 3)
    assert estimates[f"to[{first}]"] == pytest.approx(table[1:, 0].sum())
    assert estimates[f"from[{first}]"] == pytest.approx(table[0, 1:].sum())
    assert estimates[f"table[{first}, {second}]"] == pytest.approx(table[0, 1])
    assert estimates[f"pairwise[{first}, {second}]"] == pytest.approx(table[1, 0] - table[0, 1])
    assert found.pairwise.sum(axis=1).to_numpy() == pytest.approx(
        found.directional["net"].to_numpy()
    )


@given(st.permutations(range(3)), st.lists(st.integers(-6, 6), min_size=3, max_size=3))
def test_neither_the_order_nor_the_units_matter(order, powers):
    y = (RATES * 10.0 ** np.array(powers)).iloc[:, list(order)]
    with collected():
        table = bv.connectedness(bv.classical.var(y, 2)).table.loc[RATES.columns, RATES.columns]
    assert table.to_numpy() == pytest.approx(plain_table(RATES, 2, 10))


def test_a_band_is_the_integral_of_the_spectrum_and_bands_sum_to_the_whole():
    found = bv.connectedness(MODEL, 200, "cholesky", params=PARAMS)
    root = bv.impulse_response(MODEL, PARAMS, method="cholesky").response.values[0]

    def spectrum(frequency):
        return (
            abs(
                np.linalg.solve(np.eye(3) - np.exp(-1j * frequency) * np.array(PARAMS["ar1"]), root)
            )
            ** 2
        )

    whole = integrate.quad_vec(spectrum, 0, np.pi)[0].sum(axis=1, keepdims=True)
    part = integrate.quad_vec(spectrum, 2 * np.pi / 20, 2 * np.pi / 5)[0]
    assert found.band(5, 20).table.to_numpy() == pytest.approx(100 * part / whole, abs=1e-9)
    totals = found.by_frequency([5, 20])["estimate"].xs("total", level="measure")
    assert totals.sum() == pytest.approx(found.total)


def test_each_window_is_a_fit_of_its_own():
    x = pd.Series(np.sin(np.arange(len(RATES))), RATES.index, name="x")
    found = bv.connectedness(bv.classical.var(RATES, 2, x=x), window=120)
    total, net = (found.through_time(name, intervals=False) for name in ("total", "net"))
    assert total.index.equals(RATES.index[119:])
    for first in (0, 200, len(RATES) - 120):
        table = plain_table(RATES[first : first + 120], 2, 10, x.to_numpy()[first : first + 120])
        assert total["estimate"].iloc[first] == pytest.approx(100 - np.trace(table) / 3)
        assert net["estimate"].iloc[first].to_numpy() == pytest.approx(table.sum(axis=0) - 100)


def test_rolling_intervals_do_not_depend_on_the_executor():
    fit = bv.classical.var(RATES[:260], 1)
    one, two = (
        bv.connectedness(fit, window=200).through_time(executor=n, progress=False) for n in (1, 2)
    )
    assert one.equals(two)
    assert (one["lower"] < one["upper"]).all()


def test_a_window_with_a_constant_series_has_no_figure():
    y = RATES.copy()
    y.iloc[100:200, 1] = 0.3
    with collected():
        fit = bv.classical.var(y, 1)
    with pytest.warns(bv.DataWarning, match="constant or exactly predictable"):
        total = bv.connectedness(fit, window=60).through_time(intervals=False)["estimate"]
    assert total[y.index[159:200]].isna().all()
    assert total[: y.index[150]].notna().all()


def coverage(fit, model, params, size):
    truth = bv.connectedness(model, params=params).total
    covered = 0
    for seed in range(200):
        with collected():
            total = bv.connectedness(fit(model.simulate(params, size, seed), seed)).summary(0.9)
        covered += total.loc["total", "lower"] <= truth <= total.loc["total", "upper"]
    print(f"{model.title}, {size} observations: {covered} of 200")
    return covered / 200


@pytest.mark.long
@pytest.mark.parametrize("size", [200, 1000])
def test_bootstrap_intervals_cover_the_total(size):
    assert 0.85 <= coverage(lambda y, _: bv.classical.var(y, 1), MODEL, PARAMS, size) <= 0.95


@pytest.mark.long
def test_posterior_intervals_cover_the_total():
    def fit(y, seed):
        return MODEL.fit(y, draws=400, chains=1, paths=1, seed=seed, progress=False)

    assert 0.85 <= coverage(fit, MODEL, PARAMS, 500) <= 0.95


@pytest.mark.slow
def test_symmetric_series_show_few_links_and_no_change():
    symmetric = {"ar1": 0.1 + 0.3 * np.eye(3), "mu": [0, 0, 0], "psi": 0.3}
    links, roles, changes = [], [], []
    for seed in range(30):
        y = MODEL.simulate(symmetric, 800, seed)
        before, after = (bv.connectedness(bv.classical.var(x, 1)) for x in (y[:400], y[400:]))
        links.append(len(before.links()) / 3)
        roles.append("No series is clearly" not in before.verdict)
        table = bv.contrast(before, after).table
        changes.append(((table["lower"] > 0) | (table["upper"] < 0)).mean())
    # Each interval errs in 5% of samples, and a verdict has three.
    assert np.mean(links) < 0.05 + 3 * (0.05 / 90) ** 0.5
    assert np.mean(roles) < 0.15 + 3 * (0.15 / 30) ** 0.5
    assert np.mean(changes) < 0.05 + 3 * np.std(changes) / 30**0.5


def test_a_one_way_effect_is_the_only_link():
    one_way = {"ar1": [[0.3, 0, 0], [0.6, 0.3, 0], [0, 0, 0.3]], "mu": [0, 0, 0], "psi": 0.0}
    found = bv.connectedness(bv.classical.var(MODEL.simulate(one_way, 1000, 1), 1))
    assert found.links().index.tolist() == [("y1", "y2")]
    assert "y1 is a net transmitter. y2 is a net receiver." in found.verdict
    assert len(bv.plot.connectedness_network(found).patches) == 1


def test_labelled_parameters_may_come_in_any_order():
    fit = bv.classical.var(RATES.set_axis(["3", "2", "1"], axis="columns"), 1)
    expected = bv.connectedness(fit).table
    for params in (fit.params, fit.params.sort_index()):
        table = bv.connectedness(fit.model, params=params).table
        assert table.loc[expected.index, expected.columns].to_numpy() == pytest.approx(expected)
    swapped = pd.DataFrame(PARAMS["ar1"], list("abc"), list("abc"))[list("cab")]
    assert MODEL.simulate(PARAMS | {"ar1": swapped}, 5, 1).equals(MODEL.simulate(PARAMS, 5, 1))


def test_an_explosive_system_is_flagged_and_never_overflows():
    explosive = PARAMS | {"ar1": 1.25 * np.eye(3)}
    assert "root of 1 or more" in repr(bv.impulse_response(MODEL, explosive, horizon=5))
    with pytest.raises(bv.SpecificationError, match="shorter horizon"):
        assert bv.connectedness(MODEL, 2000, params=explosive).total


def test_names_stay_text():
    names = ["$a$ <b>", "x, y", "net[z]"]
    found = bv.connectedness(bv.classical.var(RATES.set_axis(names, axis="columns"), 1))
    assert "<b>" not in found._repr_html_().partition("</b>")[2]
    assert len(found.summary()) == 22
    ax = bv.plot.net_connectedness(found)
    assert r"\$a\$ <b>" in [label.get_text() for label in ax.get_yticklabels()]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: bv.connectedness(bv.classical.ewma(RATES, 0.94)), "bv.classical.var"),
        (lambda: bv.connectedness(RATES), "Pass a fit"),
        (lambda: bv.connectedness(FIT, horizon=0), "horizon=0"),
        (lambda: bv.connectedness(FIT, method="choleski"), "Did you mean 'cholesky'"),
        (lambda: bv.connectedness(FIT, window=10), "from 13 to"),
        (lambda: bv.connectedness(FIT).through_time(), "window="),
        (lambda: bv.connectedness(FIT).band(5, 20), "horizon=100"),
        (lambda: bv.connectedness(FIT).band(2, 5).by_frequency([3]), "already one band"),
        (lambda: bv.connectedness(FIT).by_frequency([5, 3]), "increasing"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(bv.SpecificationError, match=cause):
        call()
