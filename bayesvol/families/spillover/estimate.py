"""Volatility spillovers by quasi-maximum likelihood."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from bayesvol.data.frames import SeriesLike
from bayesvol.data.series import Returns, Zeros, check_fittable, several_series
from bayesvol.estimation.estimate import at_zero, inference, lr_test
from bayesvol.estimation.likelihood import Likelihood, Peak
from bayesvol.estimation.optimise import maximise, maximise_within
from bayesvol.exceptions import SpecificationError
from bayesvol.families.covariance.estimate import MultivariateEstimate
from bayesvol.families.spillover import kernels as kernel
from bayesvol.families.spillover.layout import Case, Correlation, Kind, Layout
from bayesvol.families.spillover.scores import scored, start_growth
from bayesvol.families.spillover.step import SpilloverStep
from bayesvol.families.spillover.theory import SpilloverChecks, System
from bayesvol.kernels.jit import Floats
from bayesvol.options import flag, one_of

_STARTS = [(0.1, 0.85), (0.04, 0.95), (0.2, 0.5)]
_MOST_CHOSEN_LAGS = 10
_COLLAPSED = 1e-10  # of the sample variance
_IMPOSED_LAGS = [0, 1, 2, 5, 20, 100, 10_000]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SpilloverEstimate(MultivariateEstimate):
    """A fit of a VAR with UECCC-GARCH or EGARCH variances.

    Attributes
    ----------
    params
        `const1`, `ar1_12` (lag 1, equation 1, series 2), `mu1`, `a12`, `b12`, `rho12`, `dcc_a`,
        `dcc_b` and so on. `a12` and `b12` carry series 2 into the variance of series 1.
    var
        The order of the VAR.
    """

    A: Floats
    B: Floats
    var: int
    _layout: Layout
    _impose: bool

    def checks(self) -> SpilloverChecks:
        """Non-negativity, stationarity, the paper's assumptions, and the univariate form."""
        return system_of(self._layout, self.params.to_numpy()[None]).checks(self._returns.names)

    def lr_tests(self) -> pd.DataFrame:
        """Likelihood-ratio tests that each free spillover is zero, then each kind, then all."""
        layout, tests = self._layout, {}
        free = [name for name in layout.crossing("ab") if layout.free[layout.names.index(name)]]
        groups = {name: [name] for name in free}
        for label, stems in {"ARCH": "a", "GARCH": "b", "all": "ab"}.items():
            if (
                group := [name for name in free if name[0] in stems]
            ) and group not in groups.values():
                groups[label] = group
        for label, group in groups.items():
            nested = replace(layout, zero=[*layout.zero, *group])
            tests[label] = vars(
                lr_test(_fit(self._returns, nested, self._impose, self.params.to_numpy()), self)
            )
        return pd.DataFrame.from_dict(tests, orient="index")

    @property
    def _mean_terms(self) -> int:
        return self.var

    def _forward(self) -> SpilloverStep:
        return SpilloverStep(self._returns, [np.array(self.params)], self._layout, True)


def system_of(layout: Layout, theta: Floats) -> System:
    """mu, A and B from rows of parameters."""
    return System(layout.kind == "egarch", *layout.split(theta)[2:5])


def spillover(
    y: SeriesLike,
    kind: Kind = "ueccc",
    var: int | Literal["bic", "hqic", "aic"] = 1,
    zero: Sequence[str] = (),
    *,
    case: Case = "unrestricted",
    correlation: Correlation = "constant",
    const: bool = True,
    impose: bool = False,
    zeros: Zeros = "keep",
) -> SpilloverEstimate:
    """Fit the model of `bv.Spillover`, mean and variances jointly, to two or more series.

    Parameters
    ----------
    var
        The order of the VAR, or the criterion that chooses it by least squares, up to 10:
        Schwarz's ("bic"), Hannan and Quinn's ("hqic") or Akaike's ("aic").
    impose
        Impose the non-negativity conditions on UECCC. By default only the fitted variances must be
        positive, and `checks()` reports the conditions.
    """
    returns = several_series(y, zeros)
    if isinstance(var, str):
        var = _order(returns, one_of("var", var, ("bic", "hqic", "aic")), const)
    layout = Layout(kind, len(returns.names), var, const, zero, case, correlation)
    if flag("impose", impose) and kind == "egarch":
        raise SpecificationError(
            "EGARCH variances are always positive, so there is nothing to impose."
        )
    check_fittable(returns, levels=layout.var > 0)
    layout.check(returns)
    return _fit(returns, layout, bool(impose))


def _order(returns: Returns, criterion: str, const: bool) -> int:
    from statsmodels.tsa.api import VAR

    most = max(1, min(_MOST_CHOSEN_LAGS, len(returns) // (10 * len(returns.names))))
    return int(
        VAR(returns.values).select_order(most, "c" if const else "n").selected_orders[criterion]
    )


class _Search:
    """The likelihood of the free parameters, for series scaled to unit variance.

    The search is over dcc_b / (1 - dcc_a), which makes dcc_a + dcc_b < 1 a simple bound.
    """

    def __init__(self, returns: Returns, layout: Layout) -> None:
        self.layout, self.unit = layout, returns.values.std(axis=0)
        self.names, self.dcc = returns.names, layout.correlation == "dcc"
        self.y, self._ones = returns.values / self.unit, np.ones(len(returns))
        stems = np.array([name.rstrip("0123456789") for name in layout.names])
        floors = {"dcc_a": 0, "dcc_b": 0}
        floors |= (
            dict.fromkeys(["mu"] * (layout.kind == "ueccc") + ["a", "b"], 0)
            if layout.case == "nonnegative"
            else {}
        )
        lower = np.array([floors.get(stem, -np.inf) for stem in stems], float)
        upper = np.where(np.isin(stems, ["dcc_a", "dcc_b"]), 1 - 1e-9, np.inf)
        kinked = layout.free[: layout.names.index("mu1")].sum() * (layout.kind == "egarch")
        self.likelihood = Likelihood(
            self._terms,
            lower[layout.free],
            upper[layout.free],
            self._sum,
            kinked,
            lambda x: bool(self.faults(x)),
        )

    def theta(self, x: np.ndarray) -> np.ndarray:
        full = np.zeros(self.layout.free.size, x.dtype)
        full[self.layout.free] = x
        if self.dcc:
            full[-1] *= 1 - x[-2]
        return full

    def point(self, theta: Floats) -> Floats:
        """The inverse of `theta`."""
        x = theta[self.layout.free]
        if self.dcc:
            x[-1] /= 1 - x[-2]
        return x

    def _slopes(self, x: Floats, in_theta: Floats) -> Floats:
        found = in_theta[self.layout.free]
        if self.dcc:
            found[-2] -= x[-1] * found[-1]
            found[-1] *= 1 - x[-2]
        return found

    def _terms(self, x: Floats) -> tuple[Floats, Floats]:
        logp, scores = scored(self.y, self.theta(x), *self.layout.constants)
        return logp, self._slopes(x, scores)

    def _sum(self, x: Floats) -> tuple[float, Floats]:
        logp, gradient = kernel.weighted_gradient(
            self.y, self.theta(x), self._ones, *self.layout.constants
        )
        return logp.sum(), self._slopes(x, gradient)

    def faults(self, x: Floats) -> list[str]:
        """The two ways in which negative weights let the likelihood climb without meaning."""
        theta, constants, found = self.theta(x), self.layout.constants, []
        scale, z = kernel.states(self.y, theta, *constants)[3:]
        if start_growth(z, theta, *constants) > 0:
            found.append(
                "The fitted variances amplify their starting values instead of forgetting them, "
                "so the estimates cannot be trusted."
            )
        if scale.max() ** -2 < _COLLAPSED:
            name = self.names[scale.argmax() % len(self.names)]
            found.append(
                f"The variance of {name!r} falls to zero on some date, where the likelihood has "
                "no upper limit."
            )
        return found

    def margins(self, x: Floats) -> Floats:
        """What the non-negativity conditions keep at or above zero."""
        _, _, mu, a, b, _ = self.layout.split(self.theta(x))
        radius = max(np.abs(np.linalg.eigvals(b)).max(), 1e-3)
        weights = [np.linalg.matrix_power(b / radius, k) @ a for k in _IMPOSED_LAGS]
        level = np.linalg.solve(np.eye(mu.size) - b * min(1, 0.9999 / radius), mu)
        return np.hstack([0.9999 - radius, level - 1e-6, np.ravel(weights)])


def _doubts(search: _Search, x: Floats, impose: bool) -> list[str]:
    layout, doubts = search.layout, search.faults(x)
    if doubts:
        ways = [
            *['case="nonnegative"'] * (layout.case in ("unrestricted", "arch")),
            *["impose=True"] * (layout.kind == "ueccc" and not impose),
            "a longer sample",
        ]
        doubts.append(f"Try {' or '.join(ways)}.")
    if search.dcc and x[-2] > 1e-8 and x[-1] > 1 - 1e-6:
        doubts.append(
            "dcc_a + dcc_b has reached 1, so the correlation does not revert, and rho is only "
            "where it starts."
        )
    return doubts


def _remarks(search: _Search, peak: Peak, impose: bool) -> list[str]:
    names = np.array(search.layout.names)[search.layout.free]
    at_lower, _ = search.likelihood.bounds_reached(peak.x)
    remarks = at_zero(names[at_lower].tolist())
    if impose and search.margins(peak.x).min() < 1e-6:
        remarks.append(
            "The estimates are on the bound that the non-negativity conditions set, and the "
            "standard errors take that as known."
        )
    return remarks


def _fit(
    returns: Returns, layout: Layout, impose: bool, near: Floats | None = None
) -> SpilloverEstimate:
    search, (n, lags) = _Search(returns, layout), (layout.series, layout.var)
    guesses = [*layout.starts(search.y, _STARTS)]
    guesses += [] if near is None else [layout.rescaled(near, 1 / search.unit)]
    starts = [search.point(guess) for guess in guesses]
    peak = maximise(search.likelihood, starts)
    if impose and search.margins(peak.x).min() < 0:
        peak = maximise_within(search.likelihood, [peak.x, *starts], search.margins)
    offset, matrix = layout.rescaling(search.unit)

    def natural(x: np.ndarray) -> np.ndarray:
        return offset + matrix @ search.theta(x)

    theta, dates = natural(peak.x), returns.index[lags:]
    e, _, _, _, z = kernel.states(search.y, search.theta(peak.x), *layout.constants)
    constant = -len(e) / 2 * (n * (np.log(2 * np.pi) + 1) + np.linalg.slogdet(e.T @ e / len(e))[1])
    return SpilloverEstimate(
        title=layout.title,
        pointwise=pd.Series(
            kernel.pointwise(returns.values, theta, *layout.constants)[lags:], dates
        ),
        residuals=pd.DataFrame(z, dates, returns.names),
        A=layout.split(theta)[3],
        B=layout.split(theta)[4],
        var=lags,
        _matrices=layout.covariances(returns.values, theta),
        _returns=returns,
        _layout=layout,
        _impose=impose,
        _again=partial(
            spillover, impose=impose, **{k: v for k, v in asdict(layout).items() if k != "series"}
        ),
        **inference(
            search.likelihood,
            peak,
            layout.names,
            natural,
            _doubts(search, peak.x, impose),
            constant,
            _remarks(search, peak, impose),
        ),
    )
