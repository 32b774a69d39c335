"""A fit carried past its sample by filtering."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from html import escape
from typing import Self

import numpy as np
import pandas as pd

from bayesvol import parallel
from bayesvol.data.continuation import continuation
from bayesvol.data.dates import label
from bayesvol.data.frames import SeriesLike
from bayesvol.data.series import Returns, refuse_gaps
from bayesvol.exceptions import NOT_CONVERGED, DataError, ReliabilityWarning, warn
from bayesvol.forecasting.ancestry import Ancestry
from bayesvol.forecasting.predictive import Law, evenly
from bayesvol.forecasting.step import Step
from bayesvol.kernels.jit import Floats
from bayesvol.options import whole

PARTICLES = 20_000
_MOST_PARTICLES = 10**7
_FEWEST_EFFECTIVE = 20


@dataclass(frozen=True, eq=False, repr=False)
class Filtered:
    """The parameters and the state of a model after its last date.

    `bv.forecast` and `bv.risk` take it.

    Made by `fit.update` or `model.filter`.

    Attributes
    ----------
    title
        The model's.
    log_scores
        ln p(y_t | past) of each date that was filtered, with the parameters integrated out.
    converged
        Whether the fit behind it had.
    notes
        What that fit said of itself that bears on forecasts, such as an estimate on a bound.
    """

    title: str
    log_scores: pd.Series
    converged: bool
    _frame: pd.DataFrame
    _regressors: list[str]
    _step: Step
    _weights: Floats
    _parents: np.ndarray  # the draw of the parameters that each particle carries
    _draws: int
    notes: tuple[str, ...] = ()
    _doubts: tuple[str, ...] = ()  # those of the notes that call for a warning

    @classmethod
    def of(
        cls, title: str, returns: Returns, step: Step, draws: int, converged: bool = True
    ) -> Self:
        """`step`, of that many equal `draws`, standing after `returns`."""
        scores = pd.Series(index=returns.index[:0], dtype=float, name="log_score")
        regressors = [] if returns.regressors is None else list(returns.regressors)
        cloud = step, np.full(draws, 1 / draws), np.arange(draws), draws
        return cls(title, scores, converged, returns.frame, regressors, *cloud)

    @classmethod
    def from_start(
        cls,
        title: str,
        returns: Returns,
        step: Step,
        skipped: int,
        particles: int = PARTICLES,
        seed: int = 0,
    ) -> Self:
        """A `step` of one parameter value, run through the dates after the `skipped` ones."""
        start = cls.of(title, returns.rows(slice(skipped)), step, 1)
        return start._through(returns.rows(slice(skipped, None)), particles, seed)

    @property
    def data(self) -> pd.DataFrame:
        """All the series seen so far."""
        return self._frame.copy()

    @property
    def origin(self) -> object:
        """The last date seen."""
        return self._frame.index[-1]

    @property
    def effective_draws(self) -> float:
        """How many draws of the parameters still carry the weight.

        Refit when it falls to a few dozen.
        """
        shares = np.bincount(self._parents, self._weights)
        return float(1 / (shares @ shares))

    def update(
        self, y: SeriesLike, *, x: SeriesLike = None, particles: int = PARTICLES, seed: int = 0
    ) -> Self:
        """Take in new returns without a refit, and give the result. This object does not change.

        Each draw of the parameters and the state is moved on and weighted by how well it predicts,
        so the result tends to the posterior of all the data.

        Parameters
        ----------
        y
            The new dates alone, or a longer series that agrees with the dates already seen.
        x
            Their regressors, if the model has any.
        particles
            How many states to follow, if the model has latent ones.
        """
        updated = self._through(continuation(self._frame, self._regressors, y, x), particles, seed)
        updated._warn_if_degenerate()
        return updated

    def __repr__(self) -> str:
        text = f"{self.title} of {', '.join(self._frame)}, filtered to {label(self.origin)}"
        if self._draws > 1:
            text += f": {self.effective_draws:.0f} effective draws of {self._draws}"
        return "\n".join([text, *self._caveats])

    def _repr_html_(self) -> str:
        return f"<p>{escape(repr(self))}</p>"

    def _filtered(self) -> Self:
        return self

    @property
    def _caveats(self) -> list[str]:
        """What to show beside anything that is forecast from here."""
        return [*self.notes] if self.converged else [NOT_CONVERGED, *self.notes]

    def _ancestry(self, particles: np.ndarray) -> Ancestry:
        """Of paths from these particles. At one parameter value, each state counts as a draw."""
        if self._draws > 1:
            return Ancestry(self._parents[particles], self._draws)
        return Ancestry(particles, self._weights.size)

    def _warn_if_degenerate(self) -> None:
        if self.effective_draws < min(_FEWEST_EFFECTIVE, self._draws / 4):
            warn(
                f"By {label(self.origin)} the new data leave {self.effective_draws:.1f} effective "
                f"draws of the parameters of {self.title}, so forecasts understate their "
                "uncertainty. Refit sooner.",
                ReliabilityWarning,
            )

    def _through(
        self,
        new: Returns,
        particles: int,
        seed: int,
        watch: Callable[[int, Law, Floats], None] | None = None,
    ) -> Self:
        """`watch` sees each date's position, law and weights before its returns are known."""
        particles, seed = whole("particles", particles, 1, _MOST_PARTICLES), whole("seed", seed)
        if not self._step.latent:
            refuse_gaps(new)
        copies = -(-particles // self._weights.size) if self._step.latent else 1
        picks = np.arange(self._weights.size).repeat(copies)
        step, weights, parents = (
            self._step.take(picks),
            self._weights[picks] / copies,
            self._parents[picks],
        )
        scores = np.full(len(new), np.nan)
        for t, y in enumerate(new.values):
            parallel.stop_if_cancelled()
            # A stream for each date makes two updates equal to one.
            rng, seen = np.random.default_rng([seed, len(self._frame) + t]), ~np.isnan(y)
            if step.latent and weights @ weights > 2 / weights.size:
                picks = evenly(weights, weights.size, rng.random())
                step, weights, parents = (
                    step.take(picks),
                    np.full(picks.size, 1 / picks.size),
                    parents[picks],
                )
            with np.errstate(all="ignore"):
                law = step.predict(np.nan_to_num(new.x[:, t]), rng)
                logs = law.log_density(y) + np.log(weights)
                if not np.isfinite(top := logs.max()):
                    raise DataError(
                        f"{self.title} has no valid covariance on {label(new.index[t])}. Refit it, "
                        "or use a model whose variances stay positive."
                    )
                if watch is not None:
                    watch(t, law, weights)
                if seen.any():
                    weights = np.exp(logs - top)
                    scores[t], weights = top + np.log(weights.sum()), weights / weights.sum()
                known = np.broadcast_to(y[:, None], law.mean.shape)
                step.observe(
                    known if seen.all() else np.where(seen[:, None], known, law.draw(rng)), law
                )
        scored = pd.Series(scores, new.index, name="log_score").dropna()
        frame = pd.concat([self._frame, new.frame]) if len(self._frame) else new.frame.copy()
        frame.attrs = self._frame.attrs
        return replace(
            self,
            log_scores=pd.concat([self.log_scores, scored]) if len(self.log_scores) else scored,
            _frame=frame,
            _step=step,
            _weights=weights,
            _parents=parents,
        )
