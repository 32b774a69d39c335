"""The interface of a family's forward step, and the components that several families share."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.data.returns import Returns
from bayesvol.kernels.student import normal_log_density
from bayesvol.model.predictive import Predictive
from bayesvol.params.values import Values, coefficients

CEILING = 1e200  # an upper bound on variances, which keeps explosive paths and their squares finite


class Particles:
    """A container of arrays whose last axis runs over particles.

    The arrays are replaced, never changed in place.
    """

    def take(self, picks: np.ndarray) -> Self:
        """Return a copy with the particles at the indices `picks`."""
        taken = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray | Particles):
                options = {"axis": -1} if isinstance(value, np.ndarray) else {}
                setattr(taken, name, value.take(picks, **options))  # type: ignore[call-overload]
        return taken


class Expectation(NamedTuple):
    """The moments of one future return, as (series, particles); None if there is no closed form.

    Attributes
    ----------
    shock_variance
        The variance of the return about its conditional mean.
    mean_variance
        The variance of the conditional mean, which depends on earlier shocks.
    """

    mean: Floats | None = None
    shock_variance: Floats | None = None
    mean_variance: Floats | None = None


class Measured(NamedTuple):
    """One period's log realized variance for each particle, and its log-density."""

    value: Floats
    log_density: Floats

    @classmethod
    def normal(
        cls, mean: Floats, sd: Floats, seen: float | None, rng: np.random.Generator
    ) -> "Measured":
        """Return `seen` with its normal log-density, or an unweighted draw if it is None or NaN."""
        if seen is None or np.isnan(seen):
            return cls(mean + sd * rng.standard_normal(mean.size), np.zeros(mean.size))
        distance = ((seen - mean) / sd) ** 2
        return cls(np.full(mean.size, seen), normal_log_density(distance, 1, 2 * np.log(sd)))


class Weighed(NamedTuple):
    """Each particle's log-density of one period's returns, and the distribution to report next."""

    log_density: Floats
    predictive: Predictive


class Step(Particles, ABC):
    """Parameters and a state for each particle, between one observation and the next.

    Subclass it, and implement `predict` and `observe`. Forecasts, updates and backtests are built
    on those two. Keep the parameters and the state as arrays whose last axis runs over the
    particles, and replace those arrays rather than changing them in place.

    Examples
    --------
    >>> class Constant(bv.extend.Step):
    ...     def __init__(self, draws):
    ...         self.sd = np.array([params["sd"] for params in draws])
    ...     def predict(self, x, rng):
    ...         return bv.extend.Predictive.of(0 * self.sd, self.sd)
    ...     def observe(self, y, predictive):
    ...         pass
    >>> Constant([{"sd": 2.0}]).predict(np.empty(0), np.random.default_rng(0)).variance
    array([[4.]])
    """

    latent: ClassVar[bool] = False
    """Whether `predict` draws a latent state, so that one parameter value needs many particles."""
    learns: ClassVar[bool] = True
    """Whether new returns reweight the parameter draws.

    With a hundred parameters or more, a few weeks of returns would leave one draw with all the
    weight. Each draw then keeps its weight, and only its state is filtered.
    """
    most_particles: ClassVar[int] = 10**7

    @abstractmethod
    def predict(self, x: Floats, rng: np.random.Generator) -> Predictive:
        """Advance one period, given its `Returns.drivers` `x`, and return its distribution."""

    @abstractmethod
    def observe(self, y: Floats, predictive: Predictive) -> None:
        """Update the state with the current period's returns, given as (series, particles)."""

    def filter(self, y: Floats, predictive: Predictive, rng: np.random.Generator) -> Weighed:
        """Condition on observed returns, with NaN for missing values. This replaces `observe`.

        A latent step observes a draw in place of a missing value, and any other step the NaN.
        """
        log_density = predictive.log_density(y)
        observed = ~np.isnan(y)
        completed = np.broadcast_to(y[:, None], predictive.mean.shape)
        if self.latent and not observed.all():
            completed = np.where(observed[:, None], completed, predictive.draw(rng))
        self.observe(completed, predictive)
        return Weighed(log_density, predictive)

    def measure(self, log_realized: float | None, rng: np.random.Generator) -> Measured | None:
        """Update the state with the period's realized variance, if any. Call it after `observe`."""
        return None

    def expectations(self, x: Floats, rng: np.random.Generator) -> Iterator[Expectation]:
        """Yield the moments for each column of `x`, (regressors, periods), consuming the step."""
        return (Expectation() for _ in x.T)

    def has_infinite_variance(self) -> np.ndarray:
        """Return, by series and particle, whether the variance beyond one step is infinite.

        Only a step whose `expectations` have no closed form needs to override this.
        """
        return np.zeros((1, 1), bool)

    def is_explosive(self) -> np.ndarray:
        """Return, by particle, whether the expected variance is known to grow without bound."""
        return np.zeros(1, bool)

    def through_last(self, returns: Returns) -> None:
        """Advance through the last observation of the sample. The step must not be latent."""
        with np.errstate(all="ignore"):
            rng = np.random.default_rng(0)
            predictive = self.predict(returns.drivers[:, -1], rng)
            y = np.broadcast_to(returns.values[-1][:, None], predictive.mean.shape)
            self.observe(y, predictive)
            self.measure(measure_on(returns, -1), rng)


def measure_on(returns: Returns, t: int) -> float | None:
    """Return the log realized variance at position `t`, or None if the data have none."""
    return None if returns.realized is None else float(returns.log_realized[t])


class VarianceFactor(Particles):
    """The effect of the variance regressors, which are centred on their sample means."""

    def __init__(self, returns: Returns, points: Sequence[Values]) -> None:
        self.coef = np.array([p.get("variance_coef", ()) for p in points], float).T
        self.first = len(returns.x)
        self.centre = tuple(returns.variance_x_means)

    def log_at(self, x: Floats) -> Floats:
        """Return the regressors' contribution to the log-variance of a period with drivers `x`."""
        return np.nan_to_num(x[self.first :] - np.array(self.centre)) @ self.coef


class Mean(Particles):
    """The state of an ARMA mean with regressors before time `t`, given each point's `shocks`."""

    def __init__(self, returns: Returns, points: Sequence[Values], shocks: Floats, t: int) -> None:
        self.const, self.ar, self.coef, self.ma = by_particle(map(coefficients, points))
        y = returns.values[:, 0]
        y = np.nan_to_num(before(y, t, len(self.ar)), nan=np.nanmean(y))
        self.y = np.repeat(y[:, None], len(points), axis=1)
        self.e = np.nan_to_num(shocks[: len(self.ma)])

    def expected(self, x: Floats) -> Floats:
        """Return the conditional mean of the next period, whose drivers are `x`."""
        ar_term = (self.ar * self.y).sum(axis=0)
        ma_term = (self.ma * self.e).sum(axis=0)
        return self.const + ar_term + x[: len(self.coef)] @ self.coef + ma_term

    def observe(self, y: Floats, e: Floats) -> None:
        """Update the lags with the period's return `y` and shock `e`."""
        self.y, self.e = pushed(self.y, y), pushed(self.e, e)

    def expectations(self, x: Floats, variances: Iterable[Floats]) -> Iterator[Expectation]:
        """Yield the moments for each column of `x`, given the `variances` of the shocks.

        The shocks are uncorrelated, with mean zero. The covariance of the lagged returns and shocks
        is propagated along with their means.
        """
        arma_coefficients = np.concatenate([self.ar, self.ma])
        lags = len(self.ar)
        newest = [0] if lags else []
        newest += [lags] if len(self.ma) else []
        covariance = np.zeros((len(arma_coefficients), *arma_coefficients.shape))
        for row, variance in zip(x.T, variances, strict=False):
            mean = self.expected(row)
            lag_covariance = (covariance * arma_coefficients).sum(axis=1)
            mean_var = (lag_covariance * arma_coefficients).sum(axis=0)
            mean_var = np.where(np.isnan(mean_var), np.inf, mean_var)  # after an infinite variance
            yield Expectation(mean[None], variance[None], mean_var[None])
            self.observe(mean, 0 * mean)

            # Shift every lag by one period, and insert the new return and its shock at the front.
            covariance = np.roll(covariance, (1, 1), axis=(0, 1))
            for i in newest:
                with_lags = np.roll(lag_covariance, 1, axis=0) if i < lags else 0  # 0 for a shock
                covariance[i] = covariance[:, i] = with_lags
            covariance[np.ix_(newest, newest)] = variance
            if lags:
                covariance[0, 0] += mean_var


class Path(Particles):
    """A Gaussian path's state: its remaining `components.latent.paths` table and last elements."""

    def __init__(self, table: Floats, recent: Floats, series: int, started: bool) -> None:
        self.table = table[-series:] if started else table
        self.recent = recent
        self.series = series

    def extend(self, shocks: Floats) -> Floats:
        """Append and return the next period's elements, for normal `shocks` (series, particles)."""
        for row, shock in zip(self.table, shocks, strict=False):
            past = (row[1:-1] * self.recent[: len(row) - 2]).sum(axis=0)
            self.recent = pushed(self.recent, (shock + row[-1] - past) / row[0])
        self.table = self.table[self.series :] if len(self.table) > self.series else self.table
        return self.recent[: self.series][::-1]

    def moments(self, weights: Floats | None = None) -> Iterator[tuple[Floats, Floats]]:
        """Yield the mean and variance of each later period's elements, consuming the path.

        The path must have `started`. With `weights`, the moments are those of that weighted moving
        sum of one series.
        """

        def value(path: Path, shocks: Floats) -> Floats:
            elements = path.extend(shocks)
            if weights is None:
                return elements
            return (weights * path.recent[: len(weights)]).sum(axis=0, keepdims=True)

        zero_shocks = np.zeros((self.series, self.recent.shape[1]))
        without_mean = np.concatenate([self.table[:, :-1], 0 * self.table[:, -1:]], axis=1)
        responses = [Path(without_mean, 0 * self.recent, self.series, True) for _ in zero_shocks]
        impulses = [zero_shocks + unit[:, None] for unit in np.eye(self.series)]
        variance = zero_shocks
        while True:
            effects = map(value, responses, impulses)
            variance = variance + sum(effect**2 for effect in effects)
            yield value(self, zero_shocks), variance
            impulses = [zero_shocks] * self.series

    @property
    def started(self) -> bool:
        """Whether the path is past its initial elements, which have their own distribution."""
        return len(self.table) == self.series


def by_particle(rows: Iterable[Sequence[Any]]) -> list[Floats]:
    """Convert a tuple of values for each particle into one array for each position in the tuple."""
    columns = zip(*rows, strict=True)
    return [np.moveaxis(np.array(values, float), 0, -1).copy() for values in columns]


def before(values: Floats, t: int, lags: int, fill: float = 0.0) -> Floats:
    """Return the `lags` values before position `t`, newest first, padded with `fill`."""
    lagged = np.full((lags, *values.shape[1:]), fill)
    lagged[: min(t, lags)] = values[max(t - lags, 0) : t][::-1]
    return lagged


def pushed(lags: Floats, newest: Floats) -> Floats:
    """Return `lags` shifted by one period, with `newest` at the front."""
    return np.concatenate([newest[None], lags[:-1]]) if len(lags) else lags


def volatility_of(h: Floats) -> Floats:
    """Return the volatility for a log-variance `h`, clipped to within ±ln(CEILING)."""
    return np.exp(h.clip(-np.log(CEILING), np.log(CEILING)) / 2)
