"""The regimes of a Markov-switching model: their probabilities, durations and stationarity."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, Literal, NamedTuple, Protocol, cast, runtime_checkable

import numpy as np
import pandas as pd
import xarray as xr

from bayesvol import budgets
from bayesvol.analysis.stationarity import stationarity
from bayesvol.backend.jit import Floats
from bayesvol.display.findings import Findings, Plot, Table, period_name
from bayesvol.exceptions import SpecificationError
from bayesvol.kernels.hamilton import stationary
from bayesvol.model.abilities import LongRunTheory
from bayesvol.options import one_of
from bayesvol.params.values import Values
from bayesvol.results.bands import interval
from bayesvol.results.precision import frequency, written_probability
from bayesvol.results.result import Result, require_family

type Kind = Literal["smoothed", "filtered", "predicted"]

_MEASURES = ("weak", "strict", "half_life")


class RegimePaths(NamedTuple):
    """The transition matrix, and arrays of shape (regimes, observations), at one draw."""

    transition: Floats
    variance: Floats
    predicted: Floats
    filtered: Floats
    smoothed: Floats

    @property
    def levels(self) -> Floats:
        """Each regime's mean log-variance, by which the regimes are listed from the calmest."""
        return np.log(self.variance).mean(axis=1)


@runtime_checkable
class Switching(Protocol):
    """A bound model with a hidden Markov chain of regimes."""

    def regime_paths(self, params: Values) -> RegimePaths:
        """Return the transition matrix, and each regime's variance and probabilities by date."""


def regimes(fit: Result, kind: Kind = "smoothed") -> pd.DataFrame:
    """Return the probability of each regime on each date.

    Parameters
    ----------
    fit
        A result of `bv.MSGARCH`: Bayesian, classical or updated.
    kind
        The returns on which a date's probabilities are conditional: all of them ("smoothed"), those
        up to that date ("filtered"), or those before it ("predicted"). The parameters always come
        from the whole sample.

    Returns
    -------
    DataFrame
        A row for each date in the likelihood, and a column for each regime, from the calmest. The
        columns are the regimes' numbers. A Bayesian fit gives posterior means.

    Examples
    --------
    >>> params = {"omega_1": 0.02, "omega_2": 0.3, "alpha": 0.05, "beta": 0.9}
    >>> params |= {"transition_1": [0.99, 0.01], "transition_2": [0.02, 0.98]}
    >>> y = bv.datasets.load("sp500").loc["2008"]
    >>> state = bv.MSGARCH(shared=["alpha", "beta"]).filter(y, params)
    >>> int(bv.regimes(state).loc["2008-10-15"].idxmax())
    2
    """
    kind = one_of("kind", kind, ("smoothed", "filtered", "predicted"))
    total: Any = 0.0
    levels: Any = 0.0
    for paths in _paths(fit):
        total = total + getattr(paths, kind)
        levels = levels + paths.levels
    columns = pd.RangeIndex(1, np.size(levels) + 1, name="regime")
    index = fit.returns.index[fit.model.family.bound_to(fit.returns).scored]
    return pd.DataFrame((total / total.sum(axis=0)).T, index, columns).iloc[:, np.argsort(levels)]


def regime_summary(fit: Result, *, prob: float = 0.95) -> pd.DataFrame:
    """Describe each regime of a Markov-switching model: its volatility, duration and persistence.

    Parameters
    ----------
    fit
        A result of `bv.MSGARCH`: Bayesian, classical or updated.
    prob
        The probability within the central interval of the expected duration.

    Returns
    -------
    DataFrame
        A row for each regime, from the calmest. `volatility` is the root of its mean variance on
        the dates when it holds, in the data's unit. `share` is its stationary probability.
        `duration` is the expected length of a stay, 1 / (1 - the probability of staying), with its
        `lower` and `upper` bounds. `half_life`, `prob_weak` and `prob_strict` are those of
        `bv.stationarity` if the regime never ended, and are omitted for a recursion of your own.
        A Bayesian fit gives posterior medians. The intervals and probabilities of a classical fit
        come from the estimates' normal approximation. If the fit has not converged, a column
        `converged` says so.

    Examples
    --------
    >>> params = {"omega_1": 0.02, "omega_2": 0.3, "alpha": 0.05, "beta": 0.9}
    >>> params |= {"transition_1": [0.99, 0.01], "transition_2": [0.02, 0.98]}
    >>> y = bv.datasets.load("sp500").loc["2008"]
    >>> state = bv.MSGARCH(shared=["alpha", "beta"]).filter(y, params)
    >>> bv.regime_summary(state)["duration"].round().tolist()
    [100.0, 50.0]
    """
    levels = interval(prob)
    rows = []
    log_variances: Any = 0.0
    for paths in _paths(fit):
        log_variances = log_variances + paths.levels
        variance = (paths.smoothed * paths.variance).sum(axis=1) / paths.smoothed.sum(axis=1)
        rows.append([np.sqrt(variance), stationary(paths.transition), _durations(paths)])
    table = pd.DataFrame(np.median(rows, axis=0).T, columns=["volatility", "share", "duration"])
    table.index = pd.RangeIndex(1, len(table) + 1, name="regime")
    durations = [_durations(paths) for paths in _paths(fit, uncertain=True)]
    bounds = np.quantile(durations, levels, axis=0, method="inverted_cdf")
    table["lower"], table["upper"] = bounds if len(durations) > 1 else (np.nan, np.nan)
    with suppress(SpecificationError):
        draws = stationarity(fit).draws
        central = draws
        if len(points := fit.points(2)) == 1:  # the draws are then of the normal approximation
            family = cast(LongRunTheory, fit.model.family)
            central = family.long_run(points, 1, np.random.default_rng(0)).draws
        table["half_life"] = central["half_life_by_regime"].median("draw")
        for name in ("weak", "strict"):
            table[f"prob_{name}"] = [x for x, _ in _probabilities(draws, name)]
    table = table.iloc[np.argsort(log_variances)]
    return table if fit.converged else table.assign(converged=False)


def with_each_regime(whole: xr.Dataset, each: Sequence[xr.Dataset]) -> xr.Dataset:
    """Add each regime's stationarity measures to those of the `whole` process."""
    by_regime = {
        f"{name}_by_regime": (("regime", "draw"), [x[name].values for x in each])
        for name in _MEASURES
    }
    return whole.assign(by_regime).assign_coords(regime=np.arange(1, len(each) + 1))


def stationarity_sentences(draws: xr.Dataset) -> list[str]:
    """Say whether each regime would be stationary if it never ended."""
    sentences = []
    pairs = zip(_probabilities(draws, "weak"), _probabilities(draws, "strict"), strict=True)
    for k, pair in enumerate(pairs, 1):
        clauses = []
        for name, (probability, error) in zip(("weakly", "strictly"), pair, strict=True):
            if draws.sizes["draw"] == 1 and not np.isnan(probability):
                clauses.append(f"{'' if probability else 'not '}{name} stationary")
            elif not np.isnan(probability):
                written = written_probability(probability, error)
                clauses.append(f"{name} stationary with probability {written}")
        if clauses:
            sentences.append(f"On its own, regime {k} is {' and '.join(clauses)}.")
    return sentences


def findings(fit: Result) -> Findings:
    """Return the report's findings: each regime, the last date's, and stationarity."""
    table = regime_summary(fit)
    period = period_name(fit.returns.index)
    report = Findings(headlines=[])
    for k, row in table.iterrows():
        report.sentences.append(
            f"Regime {k} has a volatility of {row['volatility']:.3g}, and an expected duration of "
            f"{row['duration']:,.{0 if row['duration'] > 10 else 1}f} {period}s."
        )
    last = regimes(fit, "filtered").iloc[-1]
    report.sentences.append(
        f"On the last date regime {last.idxmax()} is the likeliest, with probability "
        f"{min(last.max(), 0.99):.2f}{' or more' * bool(last.max() > 0.99)}."
    )
    with suppress(SpecificationError):
        report.sentences.append(stationarity(fit).verdict)
    report.exhibits += [Table("regimes", table, digits=3), Plot("regimes", fit)]
    report.notes.append(
        "The model finds regimes in any series. Only a comparison with a model of one regime shows "
        "whether the data support them."
    )
    return report


def _paths(fit: Result, uncertain: bool = False) -> Iterator[RegimePaths]:
    """Yield the paths at each draw, on the dates in the likelihood."""
    require_family(fit)
    bound = fit.model.family.bound_to(fit.returns) if isinstance(fit, Result) else None
    if bound is None or not isinstance(bound, Switching):
        raise SpecificationError("Pass a fit of bv.MSGARCH.")
    scored = bound.scored
    most = budgets.MEAN_DRAWS
    for params in fit.uncertain_points(most, 0) if uncertain else fit.points(most):
        transition, *arrays = bound.regime_paths(params)
        yield RegimePaths(transition, *(x[:, scored] for x in arrays))


@np.errstate(divide="ignore")
def _durations(paths: RegimePaths) -> Floats:
    return 1 / (1 - paths.transition.diagonal())


def _probabilities(draws: xr.Dataset, name: str) -> list[tuple[float, float]]:
    """Return the probability that each regime meets a condition, and its Monte Carlo error."""
    margins = (1 if name == "weak" else -1) * draws[f"{name}_by_regime"].values
    return [(np.nan, np.nan) if np.isnan(x).any() else frequency(x > 0) for x in margins]
