"""Diebold and Yilmaz's connectedness, with an interval for every measure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise as adjacent
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayesvol.analysis.connectedness import shares
from bayesvol.analysis.connectedness.shares import SIGNED, Decomposition, Method, method_of
from bayesvol.analysis.connectedness.systems import Systems, bounds
from bayesvol.analysis.connectedness.through_time import Paths, Request, from_paths, in_windows
from bayesvol.analysis.subjects import Subject
from bayesvol.backend import parallel
from bayesvol.backend.jit import Floats
from bayesvol.backend.startup import array_stats
from bayesvol.data.dates import label
from bayesvol.data.frames import refuse_first
from bayesvol.data.units import periods_in
from bayesvol.display.display import Display, Displayed
from bayesvol.exceptions import DataWarning, SpecificationError, warn
from bayesvol.options import flag, one_of, probability, whole
from bayesvol.results.bands import by_series
from bayesvol.results.naming import listing

type Measure = Literal["total", "to", "from", "net", "pairwise"]

_BY_SERIES = ("total", "to", "from", "net")
_STATISTICS = ("estimate", "lower", "upper")
_INTERVALS = {"posterior": "credible interval", "bootstrap": "bias-corrected bootstrap interval"}
_MOST_HORIZON = 2000


@dataclass(frozen=True, eq=False, repr=False)
class Connectedness(Displayed):
    """The shares of each series' forecast-error variance that are due to each series' shocks.

    It is made by `bv.connectedness`. Every measure is in percent, and an estimate from a posterior
    is the posterior mean.

    Attributes
    ----------
    window
        The number of observations in each rolling window of `through_time`, or None.

    Examples
    --------
    >>> fit = bv.classical.var(bv.datasets.load("euro-rates").loc["2018"], lags=1)
    >>> bv.connectedness(fit).directional.columns.tolist()
    ['to', 'from', 'net']
    """

    _systems: Systems
    _decomposition: Decomposition
    window: int | None = None

    @property
    def horizon(self) -> int:
        """The forecast horizon, which covers the responses at lags 0 to `horizon` - 1."""
        return self._decomposition.horizon

    @property
    def method(self) -> str:
        """The decomposition: "generalized" or "cholesky"."""
        return self._decomposition.method

    @property
    def converged(self) -> bool:
        """Whether the fit has converged."""
        return self._systems.converged

    @property
    def warnings(self) -> list[str]:
        """Any failure to converge, restriction that may determine the result, or explosive root."""
        return self._systems.warnings

    @property
    def table(self) -> pd.DataFrame:
        """The share of each row's variance that it receives from each column. Rows sum to 100."""
        names = self._systems.names
        cells = self._estimates["table"].reshape(len(names), -1)
        return pd.DataFrame(cells, pd.Index(names, name="to"), pd.Index(names, name="from"))

    @property
    def total(self) -> float:
        """The mean share that a series receives from the others."""
        return self._estimates["total"].item()

    @property
    def directional(self) -> pd.DataFrame:
        """What each series transmits `to` and receives `from` the others, and the `net`."""
        columns = {name: self._estimates[name] for name in _BY_SERIES[1:]}
        return pd.DataFrame(columns, pd.Index(self._systems.names, name="series"))

    @property
    def pairwise(self) -> pd.DataFrame:
        """What each row transmits to each column, less what it receives from that column."""
        return self.table.T - self.table.to_numpy()

    @cached_property
    def draws(self) -> pd.DataFrame:
        """Each measure of `summary`, by posterior draw or bias-corrected bootstrap replication."""
        found = self._at_centre
        if self._systems.uncertainty == "bootstrap":
            found = shares.measures(self._decomposition.tables(self._systems.draws))
            for name, estimate in self._estimates.items():
                inflation = self._systems.inflation
                found[name] = shares.bias_corrected(name, estimate, found[name], inflation)
        labels = [
            name if name == "total" else f"{name}[{element}]"
            for name in found
            for element in shares.element_names(name, self._systems.names)
        ]
        return pd.DataFrame(np.hstack(list(found.values())), columns=labels)

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Return every measure with its posterior or bootstrap interval.

        Parameters
        ----------
        prob
            The probability within the central interval.

        Returns
        -------
        DataFrame
            The rows are `total`; `to[A]`, `from[A]` and `net[A]` for each series A; `pairwise[A,
            B]`, which A transmits to B less what it receives from B; and `table[A, B]`, which A
            receives from B. The columns are `estimate`, `lower` and `upper`; `prob_positive` for a
            net figure; and for a posterior the estimate's `mc_error`. A bootstrap interval allows
            for the upward bias of least squares, so it may lie below the estimate.
        """
        draws = self.draws
        table = pd.DataFrame({"estimate": np.hstack(list(self._estimates.values()))}, draws.columns)
        is_known = 1.0 if self._systems.uncertainty != "none" else np.nan
        table["lower"], table["upper"] = is_known * bounds(draws.to_numpy(), prob)
        is_signed = draws.columns.str.startswith(SIGNED)
        table["prob_positive"] = is_known * (draws > 0).mean().where(is_signed)
        if self._systems.uncertainty == "posterior":
            with np.errstate(all="ignore"):
                table["mc_error"] = array_stats.mcse(draws.to_numpy().T[:, None])
        return table.rename_axis("measure")

    def links(self, prob: float = 0.95) -> pd.DataFrame:
        """Return the net pairwise links whose interval excludes zero, strongest first.

        Parameters
        ----------
        prob
            The probability within the central interval.

        Returns
        -------
        DataFrame
            The `estimate`, `lower` and `upper` of what the `source` transmits to the `target`, less
            what it receives. Where two series are symmetric, a link may still appear by chance.
        """
        rows = self.summary(prob).filter(regex=r"^pairwise\[", axis=0).to_numpy()[:, :3]
        pairs = np.array(self._systems.names)[np.transpose(np.triu_indices(len(self.table), 1))]
        links = {}
        for (a, b), (estimate, lower, upper) in zip(pairs.tolist(), rows, strict=True):
            if min(lower, estimate) > 0:
                links[a, b] = estimate, lower, upper
            elif max(upper, estimate) < 0:
                links[b, a] = -estimate, -upper, -lower
        index = pd.MultiIndex.from_tuples(list(links), names=["source", "target"])
        table = pd.DataFrame(list(links.values()), index, list(_STATISTICS), dtype=float)
        return table.sort_values("estimate", ascending=False)

    def band(self, shortest: float = 2, longest: float = np.inf) -> "Connectedness":
        """Return the part of every measure that is due to cycles between two lengths.

        The tables of adjacent bands sum to the whole table. To resolve a cycle, the horizon should
        be several times its length.

        Parameters
        ----------
        shortest, longest
            The lengths of the cycles, in periods. The shortest possible cycle lasts 2 periods.

        Returns
        -------
        Connectedness
            The measures of that frequency band, as percentages of the whole variance.
        """
        if self._decomposition.periods is not None:
            raise SpecificationError("This is already one band. Divide the whole result instead.")
        are_numbers = isinstance(shortest, Real) and isinstance(longest, Real)
        if not (are_numbers and 2 <= shortest < longest):
            raise SpecificationError(
                f"A band from {shortest!r} to {longest!r} periods is not valid. Pass two "
                "increasing lengths of at least 2."
            )
        if (cut := longest if longest < np.inf else shortest) > self.horizon:
            raise SpecificationError(
                f"A horizon of {self.horizon} cannot resolve cycles of {cut:g} periods. Pass "
                f"horizon={max(100, 5 * round(cut))}."
            )
        periods = float(shortest), float(longest)
        return replace(self, _decomposition=self._decomposition._replace(periods=periods))

    def by_frequency(self, periods: Sequence[float] = (5,), prob: float = 0.95) -> pd.DataFrame:
        """Return the `summary` of each frequency band.

        Parameters
        ----------
        periods
            The increasing lengths of the cycles, in periods, that divide the bands.
        prob
            The probability within the central interval.

        Returns
        -------
        DataFrame
            The rows are (band, measure), from the shortest cycles to the longest.
        """
        bands = [self.band(*ends) for ends in adjacent([2, *np.ravel(periods).tolist(), np.inf])]
        return pd.concat({x._cycles: x.summary(prob) for x in bands}, names=["band"])

    def through_time(
        self,
        measure: Measure = "total",
        *,
        prob: float = 0.95,
        intervals: bool = True,
        executor: parallel.Executor = None,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Return a measure by date: from each rolling `window`, or else from the model's SV.

        A rolling value is the least-squares estimate in the window that ends on that date. A
        value from SV uses that date's covariance, given the whole sample.

        Parameters
        ----------
        measure
            "total", "to", "from", "net" or "pairwise".
        prob
            The probability within the central interval, on each date separately.
        intervals
            Whether to give intervals. For rolling windows they take far longer than the estimates.
        executor
            A number of cores, a `concurrent.futures` executor or a Dask client; by default every
            core.
        progress
            Whether to show a progress bar for the bootstrap.

        Returns
        -------
        DataFrame
            A row for each date. The columns of the total are `estimate`, `lower` and `upper`, and
            those of another measure are (statistic, series or pair).
        """
        one_of("measure", measure, (*_BY_SERIES, "pairwise"))
        wanted = _BY_SERIES if measure in _BY_SERIES else (measure,)
        level = probability("prob", prob)
        count = 3 if flag("intervals", intervals) else 1
        has_intervals = intervals or self.window is None
        request = Request(self._decomposition, wanted, level if has_intervals else None)
        if request not in self._paths:
            self._paths[request] = self._through_time(request, executor, progress)
        values = self._paths[request][measure][:count]
        dates = self._data.index[len(self._data) - values.shape[1] :]
        statistics = dict(zip(_STATISTICS, values, strict=False))
        if measure == "total":
            return pd.DataFrame({name: x[:, 0] for name, x in statistics.items()}, dates)
        return by_series(statistics, dates, shares.element_names(measure, self._systems.names))

    @property
    def verdict(self) -> str:
        """The total, and the series whose net position has a clear sign, in sentences."""
        table = self.summary()
        total = table.loc["total"]
        cycles = f" at cycles of {self._cycles}" if self._decomposition.periods else ""
        each = "each series" if self._systems.is_observed else "each log-variance"
        text = (
            f"On average, shocks to the other series{cycles} account for {self.total:.1f}% of the "
            f"{self.horizon}-step forecast-error variance of {each}"
        )
        if self._systems.uncertainty == "none":
            return f"{text}."
        interval = _INTERVALS[self._systems.uncertainty]
        text += f" (95% {interval} {total['lower']:.1f} to {total['upper']:.1f})."
        if self.method == "cholesky":
            return f"{text} The order of the series decides who transmits and who receives."
        if self._systems.centre.assumptions:
            return f"{text} The model's assumptions may decide who transmits and who receives."
        net = table.filter(regex=r"^net\[", axis=0).set_axis(self._systems.names)
        clear = {
            "transmitter": net.index[net["lower"] > 0],
            "receiver": net.index[net["upper"] < 0],
        }
        for role, names in clear.items():
            if len(names):
                verb = f"is a net {role}" if len(names) == 1 else f"are net {role}s"
                text += f" {listing(list(names))} {verb}."
        if not any(map(len, clear.values())):
            return f"{text} No series is clearly a net transmitter or receiver."
        return f"{text} A series is named only if its 95% interval excludes zero."

    def _display(self) -> Display:
        rows = self.summary()
        kept = rows.index.str.startswith(shares.SUMMARY_ROWS)
        notes = [
            "A row of the table receives, and a column transmits. All measures are in percent. The "
            "shares include the correlation of simultaneous shocks, so they do not show causation."
        ]
        options = f"{self.method}, horizon {self.horizon}"
        return Display(
            f"Connectedness of the {self._systems.centre.of}: {options}",
            self.warnings,
            self.verdict,
            tables=[self.table.round(2), rows[kept].dropna(axis="columns", how="all").round(2)],
            notes=notes,
        )

    @cached_property
    def _at_centre(self) -> dict[str, Floats]:
        return shares.measures(self._decomposition.tables(self._systems.centre))

    @cached_property
    def _estimates(self) -> dict[str, Floats]:
        return {name: draws.mean(axis=0) for name, draws in self._at_centre.items()}

    @cached_property
    def _paths(self) -> dict[Request, Paths]:
        return {}

    @property
    def _data(self) -> Any:
        return self._systems.data

    @property
    def _cycles(self) -> str:
        shortest, longest = self._decomposition.periods or (2, np.inf)
        unit = periods_in(self._data.index) if self._data else "periods"
        if longest == np.inf:
            return f"over {shortest:g} {unit}"
        return f"{shortest:g} to {longest:g} {unit}"

    def _through_time(self, request: Request, executor: parallel.Executor, progress: bool) -> Paths:
        systems = self._systems
        if self.window is None and not systems.is_moving:
            advice = "Fit bv.VAR with volatility='sv', or pass window= to bv.connectedness."
            raise SpecificationError(
                "The connectedness of this model is constant. "
                + (advice if systems.is_observed else "Compare two samples with bv.contrast.")
            )
        if self.window is None:
            return from_paths(systems, request, executor)
        paths = in_windows(systems, self.window, request, executor, progress)
        if (failed := np.flatnonzero(np.isnan(paths[request.wanted[0]][0, :, 0]))).size:
            warn(
                f"{failed.size} window(s) have no estimate, because a series is constant or "
                "exactly predictable in them. The first ends on "
                f"{label(self._data.index[failed[0] + self.window - 1])}.",
                DataWarning,
            )
        return paths


def connectedness(
    fit: Subject,
    horizon: int = 10,
    method: Method = "generalized",
    window: int | None = None,
    *,
    params: Mapping[str, Any] | None = None,
    seed: int = 0,
) -> Connectedness:
    """Measure how much of each series' forecast-error variance is due to the others' shocks.

    Parameters
    ----------
    fit
        A fit of `bv.VAR` or `bv.classical.var`; a fit of `bv.BivariateSV`, for the connectedness of
        its log-variances; or such a model. With SV, a VAR's table uses the sample's mean
        covariance.
    horizon
        The forecast horizon, which covers the responses at lags 0 to `horizon` - 1.
    method
        "generalized", which does not depend on the order of the series, or "cholesky", in which a
        series' shock has no immediate effect on the series before it.
    window
        The number of observations in each rolling window of `through_time`, including the first
        lags. Each window is fitted by least squares, even if `fit` is Bayesian.
    params
        The value of each parameter, by name, if `fit` is a model.
    seed
        The random seed of the bootstrap, which gives a classical fit's intervals.

    Returns
    -------
    Connectedness
        The `table`, the `total`, a `summary()` of every measure with its interval, and the measures
        `by_frequency()` and `through_time()`.

    References
    ----------
    Barunik, J. and Krehlik, T. (2018). Measuring the frequency dynamics of financial connectedness
    and systemic risk. Journal of Financial Econometrics 16, 271-296.

    Diebold, F. X. and Yilmaz, K. (2009). Measuring financial asset return and volatility
    spillovers, with application to global equity markets. Economic Journal 119, 158-171.

    Diebold, F. X. and Yilmaz, K. (2012). Better to give than to receive: predictive directional
    measurement of volatility spillovers. International Journal of Forecasting 28, 57-66.

    Examples
    --------
    >>> fit = bv.classical.var(bv.datasets.load("euro-rates").loc["2018"], lags=1)
    >>> bv.connectedness(fit).table.sum(axis="columns").round().unique().tolist()
    [100.0]
    """
    horizon = whole("horizon", horizon, 1, _MOST_HORIZON)
    decomposition = Decomposition(horizon, method_of(method))
    systems = Systems(fit, params, seed)
    if window is not None:
        if not systems.is_observed or systems.data is None:
            raise SpecificationError("A rolling window needs a fit of bv.VAR or bv.classical.var.")
        data = systems.data
        mean = systems.family.mean
        advice = "Rolling windows need complete data. Drop such dates, or fit bv.VAR with SV."
        refuse_first(data.frame, np.isnan(data.values), "has no value", advice)
        fewest = mean.order + len(mean.terms(data)) + len(data.names) + 1
        window = whole("window", window, fewest, len(data))
    return Connectedness(systems, decomposition, window)


def systems_of(result: Connectedness) -> Systems:
    """Return the vector autoregression behind a result."""
    return result._systems


def decomposition_of(result: Connectedness) -> Decomposition:
    """Return the horizon, the method and any frequency band of a result."""
    return result._decomposition
