"""The change in a model's parameters and derived measures between two samples."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesvol import budgets
from bayesvol.analysis.connectedness.result import (
    Connectedness,
    connectedness,
    decomposition_of,
    systems_of,
)
from bayesvol.analysis.connectedness.shares import SUMMARY_ROWS
from bayesvol.analysis.stationarity import stationarity
from bayesvol.data.dates import label
from bayesvol.data.returns import Returns
from bayesvol.data.units import period_of, unit_of
from bayesvol.display.display import Display, Displayed, unless_converged
from bayesvol.exceptions import DataError, ReliabilityWarning, SpecificationError, warn
from bayesvol.model import abilities
from bayesvol.options import probability, whole
from bayesvol.results import bands
from bayesvol.results.naming import listing
from bayesvol.results.precision import frequency
from bayesvol.results.result import Fitted, require_family

_MOST_LISTED = 8
_OF_STATIONARITY = {"weak": "weak stationarity", "strict": "strict stationarity"}
_OF_STATIONARITY |= {"half_life": "half-life"}


@dataclass(frozen=True, eq=False, repr=False)
class Contrast(Displayed):
    """The change in each quantity from one sample to another. It is made by `bv.contrast`.

    Attributes
    ----------
    table
        A row for each derived measure and each free parameter, as `kind` says. `before`, `after`
        and `change` are medians, `lower` and `upper` bound the change, and `prob_increase` is the
        probability that it is positive, with its `mc_error`.
    draws
        The change in each quantity, by draw.
    prob
        The probability within the intervals.
    samples
        The dates of the two samples, as text.

    Examples
    --------
    >>> y = bv.datasets.load("sp500")
    >>> fits = [bv.classical.garch(y.loc[a:b]) for a, b in [("1999", "2007"), ("2010", "2018")]]
    >>> bv.contrast(*fits).table.loc["alpha", "prob_increase"] > 0.975
    np.True_
    """

    table: pd.DataFrame
    draws: pd.DataFrame
    prob: float
    samples: tuple[str, str]
    converged: bool = True
    notes: tuple[str, ...] = ()

    def summary(self) -> pd.DataFrame:
        """Return a copy of `table`."""
        return self.table.copy()

    @property
    def verdict(self) -> str:
        """The quantities whose interval excludes zero, and how many would by chance."""
        table = self.table
        level = f"{100 * self.prob:g}%"
        moved = {"rose": table[table["lower"] > 0], "fell": table[table["upper"] < 0]}
        if not (count := sum(map(len, moved.values()))):
            return f"No {level} interval excludes zero, so these samples do not show a change."
        clauses = []
        for verb, rows in moved.items():
            names = list(rows.index[:_MOST_LISTED])
            names += [f"{len(rows) - _MOST_LISTED} more"] * (len(rows) > _MOST_LISTED)
            clauses += [f"{listing(names)} {verb}"] if names else []
        return (
            f"For {count} of {len(table)} quantities, the {level} interval of the change excludes "
            f"zero: {'; '.join(clauses)}. If nothing had changed, about "
            f"{len(table) * (1 - self.prob):.2g} would do so by chance."
        )

    def _display(self) -> Display:
        title = "Change from ({}) to ({})".format(*self.samples)
        table = self.table.drop(columns="mc_error")
        warnings = unless_converged(self.converged)
        return Display(title, warnings, self.verdict, tables=[table], notes=self.notes)


def contrast(before: Any, after: Any, *, prob: float = 0.95, seed: int = 0) -> Contrast:
    """Return the posterior of the change in each parameter and derived measure between two samples.

    The two posteriors are treated as independent, which holds if the samples do not overlap. The
    derived measures are those that the model has, of these: each series' mean volatility, the mean
    correlation, the measures of stationarity, and connectedness.

    Parameters
    ----------
    before, after
        Fits of one model to two samples of the same series, in the same unit. Classical fits use
        their normal approximation, or the bootstrap for connectedness. For another horizon or
        method, pass two results of `bv.connectedness`.
    prob
        The probability within the central interval.
    seed
        The random seed, which pairs the draws.

    Returns
    -------
    Contrast
        The `table` of changes, and a `verdict`. `bv.plot.contrast` plots it.

    Examples
    --------
    >>> y = bv.datasets.load("sp500")
    >>> fits = [bv.classical.garch(y.loc[a:b]) for a, b in [("1999", "2007"), ("2010", "2018")]]
    >>> bv.contrast(*fits).table.columns.tolist()[:6]
    ['kind', 'before', 'after', 'change', 'lower', 'upper']
    """
    prob = probability("prob", prob)
    rng = np.random.default_rng(whole("seed", seed))
    samples = _checked_samples(before, after)
    first, second = (_quantities(x, int(rng.integers(2**32))) for x in (before, after))
    rows = {}
    changes = {}
    with np.errstate(invalid="ignore"):
        for key in [key for key in first if key in second]:
            size = max(first[key].size, second[key].size)
            old, new = (np.resize(x[key], size) for x in (first, second))
            # A shift keeps each chain's order, from which the Monte Carlo error is estimated.
            change = np.roll(new, size // 2) - old
            change = changes[key[1]] = np.where(np.isnan(change), 0.0, change)  # both infinite
            medians = (np.quantile(x, 0.5, method="inverted_cdf") for x in (old, new, change))
            limits = np.quantile(change, bands.interval(prob), method="inverted_cdf")
            rows[key[1]] = key[0], *medians, *limits, *frequency(change > 0)
    columns = ["kind", "before", "after", "change", "lower", "upper", "prob_increase", "mc_error"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
    if not rows:
        raise SpecificationError("These fits estimate nothing that has an interval in both.")
    size = max(x.size for x in changes.values())
    draws = pd.DataFrame({name: np.resize(x, size) for name, x in changes.items()})
    of_systems = filter(None, (_connectedness(x, 0) for x in (before, after)))
    notes = list(dict.fromkeys(text for found in of_systems for text in found.warnings))
    if left_out := [key[1] for key in [*first, *second] if key[1] not in rows]:
        notes.append(
            f"There is no row for {listing(left_out[:_MOST_LISTED])}, which one fit fixes, lacks "
            "or estimates on a bound."
        )
    if not isinstance(before, Connectedness) and not _is_bayesian(before):
        notes.append(
            "The values are medians of the estimators' approximate distributions, in which "
            "connectedness is corrected for bias."
        )
    spans = [f"{label(x.index[0])} to {label(x.index[-1])}" for x in samples]
    converged = before.converged and after.converged
    return Contrast(
        table.rename_axis("quantity"), draws, prob, (spans[0], spans[1]), converged, tuple(notes)
    )


def _checked_samples(before: Any, after: Any) -> tuple[Returns, Returns]:
    """Return the two samples, after checking that their results can be compared."""
    first: Any
    second: Any
    if isinstance(before, Connectedness) and isinstance(after, Connectedness):
        first, second = (systems_of(x) for x in (before, after))
        if decomposition_of(before) != decomposition_of(after):
            raise SpecificationError("The two results differ in their horizon, method or band.")
        if "none" in (first.uncertainty, second.uncertainty) or first.centre.of != second.centre.of:
            raise SpecificationError("Pass the connectedness of two fits of one model.")
        first = first.data
        second = second.data
    else:
        for fit in (before, after):
            require_family(fit)
            if not isinstance(fit, Fitted):
                raise SpecificationError("Pass two fits, or two results of bv.connectedness.")
        if before.model.equations() != after.model.equations():
            raise SpecificationError(
                f"The fits are of different models, {before.title} and {after.title}, whose "
                "parameters mean different things. Fit one model to both samples."
            )
        first = before.returns
        second = after.returns
    if first.names != second.names:
        raise DataError(
            f"The first sample has {listing(first.names)}, and the second has "
            f"{listing(second.names)}. Give both the same series, in the same order."
        )
    for fact, describe in (
        ("unit", lambda x: unit_of(x.frame)),
        ("frequency", lambda x: period_of(x.index)),
    ):
        facts = describe(first), describe(second)
        if facts[0] != facts[1] and not {None, "a period"} & set(facts):
            raise DataError(f"The samples differ in their {fact}: {facts[0]} and {facts[1]}.")
    shared = first.frame.index.intersection(second.frame.index)
    same = np.isclose(first.frame.loc[shared], second.frame.loc[shared], equal_nan=True, atol=0)
    if overlap := int(same.all(axis=1).sum()):
        warn(
            f"The samples share {overlap} observations, so the two results are not independent, "
            "and the intervals of the changes are too wide.",
            ReliabilityWarning,
        )
    return first, second


def _quantities(result: Any, seed: int) -> dict[tuple[str, str], np.ndarray]:
    """Return the draws of each quantity that varies, keyed by its kind and its name."""
    if isinstance(result, Connectedness):
        return {("measure", str(name)): x.to_numpy() for name, x in result.draws.items()}
    family = result.model.family
    measures = _path_means(result, seed)
    if isinstance(family, abilities.LongRunTheory):
        draws = stationarity(result, seed=seed).draws
        measures |= {text: draws[name].values for name, text in _OF_STATIONARITY.items()}
    if (found := _connectedness(result, seed)) is not None:
        kept = found.draws.loc[:, found.draws.columns.str.startswith(SUMMARY_ROWS)]
        measures |= {f"connectedness {name}": x.to_numpy() for name, x in kept.items()}
    quantities = {("measure", name): x for name, x in measures.items()}
    quantities |= {("parameter", name): x for name, x in _parameters(result, seed).items()}
    return {key: x for key, x in quantities.items() if not np.isnan(x).any() and (x != x[0]).any()}


def _connectedness(result: Any, seed: int) -> Connectedness | None:
    """Return the result's connectedness, unless it has no VAR or has dropped its paths."""
    with suppress(SpecificationError):
        return result if isinstance(result, Connectedness) else connectedness(result, seed=seed)
    return None


def _parameters(result: Any, seed: int) -> dict[str, np.ndarray]:
    """Return each parameter's posterior draws, or draws from its normal approximation."""
    if _is_bayesian(result):
        return {name: draws.ravel() for name, draws in result.chains().items()}
    table = result.intervals()
    noise = np.random.default_rng(seed).standard_normal((len(table), budgets.RESPONSE_DRAWS))
    draws = table[["estimate"]].to_numpy() + table[["std_error"]].to_numpy() * noise
    return dict(zip(table.index, draws, strict=True))


def _path_means(result: Any, seed: int) -> dict[str, np.ndarray]:
    """Return the mean over the sample of each volatility, and of the mean correlation, by draw."""
    bound = result.model.family.bound_to(result.returns)
    try:
        if _is_bayesian(result):
            draws = result.draws_with_paths("A contrast")
            stride = -(-draws["chain"].size * draws["draw"].size // budgets.MEAN_DRAWS)
            draws = draws.isel(draw=slice(None, None, stride))
        else:  # only admissible draws give variances that the data allow
            points = result.uncertain_state(seed).points(budgets.MEAN_DRAWS)
            dims = {x.name: ("chain", "draw", *x.dims) for x in bound.parameters}
            draws = xr.Dataset({name: (dims[name], [[p[name] for p in points]]) for name in dims})
    except SpecificationError:
        return {}
    names = result.returns.names
    volatility = bound.volatility(draws).mean("time").values.reshape(-1, len(names))
    means = {f"mean volatility[{name}]": x for name, x in zip(names, volatility.T, strict=True)}
    if isinstance(bound, abilities.Covariance):
        correlation = bound.correlation(draws, range(len(names)))
        along_time = {"time"} & set(correlation.dims)
        means["mean correlation"] = correlation.mean(along_time).values.ravel()
    return means


def _is_bayesian(result: Any) -> bool:
    return hasattr(result, "idata")
