"""A result extended beyond its sample by filtering."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Literal, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesvol import budgets
from bayesvol.backend import parallel
from bayesvol.backend.jit import Floats
from bayesvol.data.calendars.periods import annualizer
from bayesvol.data.continuation import continuation
from bayesvol.data.dates import label
from bayesvol.data.frames import SeriesLike
from bayesvol.data.returns import Returns, refuse_gaps
from bayesvol.data.units import periods_in
from bayesvol.display.display import Display, unless_converged
from bayesvol.exceptions import ReliabilityWarning, SpecificationError, warn
from bayesvol.inference.filtering.cloud import Cloud, sweep_of
from bayesvol.inference.filtering.observer import Observer
from bayesvol.model.predictive import Predictive, counting, systematic_resample
from bayesvol.model.specification import Specification, record_of
from bayesvol.options import one_of, whole
from bayesvol.params.values import Values
from bayesvol.results import storage
from bayesvol.results.result import Fitted, Recipe, Result

_FEWEST_EFFECTIVE = 20
_REFIT_UNDER = 0.1  # the effective share of the draws
_REFIT_AFTER = 250
_REFIT_AFTER_SHARE = 0.25  # new observations, or their ratio to the sample size


class Start(NamedTuple):
    """The state from which filtering began.

    Attributes
    ----------
    points
        The parameters at each draw, with the last values of any latent paths.
    dates
        The number of observations in the sample.
    at_end
        Whether filtering began after the sample, rather than at its first scored observation.
    unscored
        The number of initial observations that have no log score, because the parameters were
        fitted to them.
    """

    points: Sequence[Values]
    dates: int
    at_end: bool
    unscored: int


class Stretch(NamedTuple):
    """A run of consecutive observations that were filtered with the same options."""

    dates: int
    particles: int
    seed: int


class Verdict(NamedTuple):
    """The status of the fit behind a state. Without a `recipe` it cannot be refitted."""

    title: str
    recipe: Recipe | None
    converged: bool = True
    notes: Sequence[str] = ()
    doubts: Sequence[str] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Filtered(Result):
    """The parameters and the state of a model after its last observation.

    `fit.update`, `model.filter` and `bv.load` make it, and `bv.forecast` and `bv.risk` take it.

    Attributes
    ----------
    log_scores
        ln p(y_t | past) of each filtered observation, with the parameters integrated out.
    converged
        Whether the underlying fit converged.
    notes
        The underlying fit's notes that bear on forecasts, such as an estimate on a bound.

    Examples
    --------
    >>> y = bv.datasets.load("sp500").loc["2017":]
    >>> state = bv.classical.garch(y.loc[:"2018-11"]).update(y)
    >>> state.origin, len(state.log_scores)
    (Timestamp('2018-12-31 00:00:00'), 19)
    """

    model: Specification
    returns: Returns
    log_scores: pd.Series
    _verdict: Verdict
    _start: Start
    _stretches: tuple[Stretch, ...]
    _cloud: Cloud
    _volatility: Floats  # (last observations, predicted or filtered, series)

    @classmethod
    def after(cls, fit: Fitted, verdict: Verdict, points: Sequence[Values]) -> Self:
        """Return the state at the end of a fit's sample, with equal weights on `points`."""
        dates = len(fit.returns)
        return cls._begun(fit.model, fit.returns, verdict, Start(points, dates, True, dates))

    @classmethod
    def through(
        cls,
        model: Specification,
        returns: Returns,
        verdict: Verdict,
        point: Values,
        *,
        fitted: bool,
        particles: int = budgets.FILTER_PARTICLES,
        seed: int = 0,
        observer: Observer | None = None,
    ) -> Self:
        """Return the state after all of `returns` at one `point`, which may be `fitted` to them."""
        start = Start([point], len(returns), False, len(returns) if fitted else 0)
        initial = cls._begun(model, returns, verdict, start)
        rest = returns.rows(slice(model.family.traits.lags, None))
        return initial._through(rest, particles, seed, observer)

    @classmethod
    def from_file(cls, model: Specification, saved: storage.Saved) -> Self:
        """Rebuild a state from its saved start, by filtering the later observations again."""
        record = saved.record
        returns = saved.returns
        recipe = record["verdict"]["recipe"] and Recipe(model, *record["verdict"]["recipe"])
        verdict = Verdict(**record["verdict"] | {"recipe": recipe})
        start = Start(storage.points_in(saved.tree["points"].to_dataset()), **record["start"])
        return cls._replayed(model, returns, verdict, start, record["stretches"])

    @classmethod
    def _replayed(
        cls,
        model: Specification,
        returns: Returns,
        verdict: Verdict,
        start: Start,
        stretches: Sequence[Stretch],
    ) -> Self:
        state = cls._begun(model, returns.rows(slice(start.dates)), verdict, start)
        for dates, particles, seed in stretches:
            seen = len(state.returns)
            state = state._through(returns.rows(slice(seen, seen + dates)), particles, seed)
        return replace(state, returns=returns)

    @property
    def title(self) -> str:
        """The title of the fit, or of the model."""
        return self._verdict.title

    @property
    def converged(self) -> bool:
        """Whether the underlying fit converged."""
        return self._verdict.converged

    @property
    def notes(self) -> tuple[str, ...]:
        """The underlying fit's notes that bear on forecasts."""
        return tuple(self._verdict.notes)

    @property
    def doubts(self) -> tuple[str, ...]:
        """The notes that call for a warning."""
        return tuple(self._verdict.doubts)

    @property
    def recipe(self) -> Recipe:
        if self._verdict.recipe is None:
            raise SpecificationError(
                "A refit would leave out what was added to this model in PyMC. Build the extended "
                "model on the new data, and call bv.sample."
            )
        return self._verdict.recipe

    @property
    def origin(self) -> object:
        """The date of the last observation, which is the forecast origin."""
        return self.returns.index[-1]

    @property
    def effective_draws(self) -> float:
        """The effective sample size of the weighted parameter draws.

        Refit when it falls to a few dozen.
        """
        return self._cloud.effective_draws

    @property
    def refit_due(self) -> str:
        """The reason to refit the model; empty if no refit is due.

        A refit is due once the effective sample size is under a tenth of the draws, or once the new
        observations number 250 or a quarter of the estimation sample.
        """
        fitted = self._start.dates
        draws = self._cloud.draws
        reasons = []
        if (effective := self.effective_draws) < _REFIT_UNDER * draws:
            reasons.append(f"the effective sample size is only {effective:.0f} of {draws} draws")
        if (new := len(self.returns) - fitted) >= min(_REFIT_AFTER, _REFIT_AFTER_SHARE * fitted):
            periods = periods_in(self.returns.index, "observations")
            reasons.append(f"{new} {periods} have been added to the {fitted} that were fitted")
        return f"A refit is due: {', and '.join(reasons)}." if reasons else ""

    def shares_fit_with(self, other: "Filtered") -> bool:
        """Return whether this state and `other` were filtered from the same fit."""
        ours = self.model, self._start[1:], self._cloud.draws
        if ours != (other.model, other._start[1:], other._cloud.draws):
            return False
        theirs = other._start.points[-1]
        last = self._start.points[-1]
        return all(np.array_equal(x, theirs.get(name, np.inf), True) for name, x in last.items())

    def points(self, most: int) -> list[Values]:
        cloud = self._cloud
        picks = cloud.parents[systematic_resample(cloud.weights, min(most, cloud.draws), 0.5)]
        paths = self.model.family.traits.latent_paths
        points = [self._start.points[i] for i in picks]
        return [{name: x for name, x in point.items() if name not in paths} for point in points]

    def volatility(
        self,
        *,
        kind: Literal["predicted", "filtered"] = "predicted",
        annualize: bool | float = False,
    ) -> pd.DataFrame:
        """Return each series' mean volatility at the filtered dates, in the data's unit.

        Parameters
        ----------
        kind
            "predicted" conditions on earlier returns; "filtered" also on the current return.
        annualize
            True annualises by the data's calendar; a number gives the periods per year.
        """
        kinds = ["predicted", "filtered"]
        values = self._volatility[:, kinds.index(one_of("kind", kind, kinds))]
        dates = self.returns.index[len(self.returns) - len(values) :]
        factor = annualizer(self.returns.frame, annualize)
        return pd.DataFrame(factor * values, dates, self.returns.names)

    def state(self) -> Self:
        return self

    def uncertain_state(self, seed: int) -> Self:
        if self._cloud.draws == 1:
            raise SpecificationError(
                "This state holds one value of the parameters. To include their uncertainty, pass "
                "a fit, or update fit.uncertain_state(seed)."
            )
        return self

    def update(
        self,
        y: SeriesLike,
        *,
        x: SeriesLike = None,
        variance_x: SeriesLike = None,
        realized: SeriesLike = None,
        particles: int = budgets.FILTER_PARTICLES,
        seed: int = 0,
    ) -> Self:
        new = continuation(self.returns, y, x=x, variance_x=variance_x, realized=realized)
        updated = self._through(new, particles, seed)
        warn_if_degenerate(updated)
        return updated

    def save(self, path: str | PathLike[str]) -> None:
        start = self._start._asdict()
        recipe = self._verdict.recipe
        points = storage.points_group(start.pop("points"))
        record = {
            "result": "state",
            "model": record_of(self.model),
            "verdict": self._verdict._asdict() | {"recipe": recipe and recipe[1:]},
            "start": start,
            "stretches": self._stretches,
        }
        tree = xr.DataTree.from_dict(storage.data_groups(self.returns) | {"points": points})
        storage.write(path, tree, self.returns, record)

    def _display(self) -> Display:
        title = f"{self.title} of {', '.join(self.returns.names)}, filtered to {label(self.origin)}"
        if self._cloud.draws > 1:
            title += f": {self.effective_draws:.0f} effective draws of {self._cloud.draws}"
        warnings = [*unless_converged(self.converged), *filter(None, [self.refit_due])]
        return Display(title, warnings, notes=self.notes)

    @classmethod
    def _begun(cls, model: Specification, sample: Returns, verdict: Verdict, start: Start) -> Self:
        step = model.family.bound_to(sample).step(start.points, start.at_end)
        return cls(
            model=model,
            returns=sample if start.at_end else sample.rows(slice(model.family.traits.lags)),
            log_scores=pd.Series(index=sample.index[:0], dtype=float, name="log_score"),
            _verdict=verdict,
            _start=start,
            _stretches=(),
            _cloud=Cloud.of(step, len(start.points)),
            _volatility=np.empty((0, 2, len(sample.names))),
        )

    @parallel.interruptible
    def _through(
        self, new: Returns, particles: int, seed: int, observer: Observer | None = None
    ) -> Self:
        observer = observer or Observer()
        particles = whole("particles", particles, 1, budgets.MOST_PARTICLES)
        seed = whole("seed", seed)
        traits = self.model.family.traits
        is_latent = all(member.step.latent for member in self._cloud.members)
        if not (traits.allows_gaps or traits.skips_gaps or is_latent):
            refuse_gaps(new)
        is_skipped = np.isnan(new.values).all(axis=1) & traits.skips_gaps
        sweep = sweep_of(self._cloud, new, particles, self.title)
        scores = np.full(len(new), np.nan)
        volatility = np.full((len(new), 2, len(new.names)), np.nan)
        for t in range(len(new)):
            parallel.stop_if_cancelled()
            # One random stream per observation makes two updates equal to one combined update.
            sweep.begin([seed, len(self.returns) + t])
            with np.errstate(all="ignore"):
                step, weights, *_ = sweep.cloud
                observer.before(t, step, weights)
                if is_skipped[t]:
                    continue
                predictive, after = sweep.predict(t)
                volatility[t, 0] = _mean_volatility(predictive, weights)
                observer.predicted(t, predictive, weights)
                scores[t] = sweep.weigh(t, observer)
                weights = sweep.cloud.weights
                volatility[t, 1] = _mean_volatility(after, weights)
                observer.after(t, after, weights)
        unscored = max(self._start.unscored - len(self.returns), 0)
        scored = pd.Series(scores, new.index, name="log_score").iloc[unscored:].dropna()
        return replace(
            self,
            returns=self.returns.followed_by(new),
            log_scores=pd.concat([self.log_scores, scored]) if len(self.log_scores) else scored,
            _stretches=_extended(self._stretches, Stretch(len(new), particles, seed)),
            _cloud=sweep.cloud,
            _volatility=np.concatenate([self._volatility, volatility]),
        )


def cloud_of(state: Filtered) -> Cloud:
    """Return the particles from which forecasts start."""
    return state._cloud


def starting_points(state: Filtered) -> Sequence[Values]:
    """Return the draws from which `state` began, with the last values of any latent paths."""
    return state._start.points


def advanced(
    state: Filtered, new: Returns, particles: int, seed: int, observer: Observer
) -> Filtered:
    """Return the state after the validated observations `new`, calling `observer` at each."""
    return state._through(new, particles, seed, observer)


def restated(state: Filtered, returns: Returns) -> Filtered:
    """Return `state` for corrected `returns` on the same dates, at the same draws.

    A recursion is run again. The draws of a latent path cannot follow a correction.
    """
    return Filtered._replayed(state.model, returns, state._verdict, state._start, state._stretches)


def warn_if_degenerate(state: Filtered) -> None:
    """Warn if the effective sample size of the parameter draws is small."""
    if state.effective_draws < min(_FEWEST_EFFECTIVE, state._cloud.draws / 4):
        warn(
            f"By {label(state.origin)} the new data leave {state.effective_draws:.1f} effective "
            f"draws of the parameters of {state.title}, so forecasts understate their "
            "uncertainty. Refit sooner.",
            ReliabilityWarning,
        )


def _extended(stretches: tuple[Stretch, ...], new: Stretch) -> tuple[Stretch, ...]:
    """Append `new`, merged with the last stretch if their options match, for faster reloading."""
    if stretches and (stretches[-1].particles, stretches[-1].seed) == (new.particles, new.seed):
        return (*stretches[:-1], new._replace(dates=stretches[-1].dates + new.dates))
    return (*stretches, new)


def _mean_volatility(predictive: Predictive, weights: Floats) -> Floats:
    shares = weights * counting(weights)
    return np.nan_to_num(predictive.volatility) @ shares / shares.sum()
