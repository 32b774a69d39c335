"""The vector autoregression of a fit or a model, with the draws that give its intervals."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal

import numpy as np

from bayesvol import budgets
from bayesvol.analysis.connectedness import least_squares
from bayesvol.analysis.subjects import Subject, family_and_points, has_converged
from bayesvol.backend.jit import Floats
from bayesvol.data.frames import default_names
from bayesvol.data.returns import Returns
from bayesvol.display.display import unless_converged
from bayesvol.exceptions import SpecificationError
from bayesvol.model.abilities import AutoregressiveMean, VectorAutoregressive
from bayesvol.model.autoregression import Autoregression
from bayesvol.options import whole
from bayesvol.params.labels import implied_series
from bayesvol.params.parameters import DataShape
from bayesvol.results.bands import interval
from bayesvol.results.result import Fitted, Result

type Uncertainty = Literal["posterior", "bootstrap", "none"]

WANTED = "bv.VAR, bv.classical.var or bv.BivariateSV"


class Systems:
    """A subject's vector autoregression.

    Attributes
    ----------
    centre
        The posterior draws, or else the one estimate.
    points
        The parameters behind `centre`, with any paths that its covariance needs.
    inflation
        The factor by which to widen the spread of a bootstrap; otherwise 1.
    """

    def __init__(
        self, subject: Subject, params: Mapping[str, Any] | None, seed: int, wanted: str = WANTED
    ) -> None:
        most = budgets.CONNECTEDNESS_DRAWS
        if params is not None:  # the regressors' coefficients play no part
            params = {k: x for k, x in dict(params).items() if str(k).partition("[")[0] != "coef"}
        self.family: Any
        self.family, self.points = family_and_points(
            subject, params, most, VectorAutoregressive, wanted
        )
        self.seed = whole("seed", seed)
        self.converged = has_converged(subject)
        self.data: Returns | None = subject.returns if isinstance(subject, Result) else None
        self.is_observed = isinstance(self.family, AutoregressiveMean)
        self.is_moving = self.is_observed and bool(self.family.traits.latent_paths)
        self.is_moving &= self.data is not None
        if self.is_moving:
            if not hasattr(subject, "points_with_paths"):
                raise SpecificationError(
                    "This needs the paths of the volatility, which an updated state does not keep. "
                    "Pass the fit, or refit."
                )
            self.points = subject.points_with_paths(most)
        self.centre: Autoregression = self.family.vector_autoregression(self.points)
        series = self.centre.covariance.shape[1]
        named = implied_series(params or {}, self.family.parameters(DataShape(series)))
        self.names = self.data.names if self.data else named or default_names("y", series)
        self.uncertainty: Uncertainty = "posterior" if len(self.points) > 1 else "none"
        self.inflation = 1.0
        is_classical = len(self.points) == 1 and isinstance(subject, Fitted) and self.is_observed
        self._lacks_intervals = is_classical and bool(np.isnan(self.data.values).any())  # type: ignore[union-attr]
        if is_classical and isinstance(subject, Fitted) and not self._lacks_intervals:
            self.uncertainty = "bootstrap"
            sample = subject.returns.values, subject.returns.x
            self.inflation = least_squares.inflation(self.family.mean, *sample)

    @cached_property
    def draws(self) -> Autoregression:
        """The posterior draws, the bootstrap replications, or else the one estimate."""
        if self.uncertainty != "bootstrap" or self.data is None:
            return self.centre
        rng = np.random.default_rng(self.seed)
        samples = self.data.values, self.data.x, budgets.BOOTSTRAP_SAMPLES
        return least_squares.bootstrap(self.family.mean, *samples, rng)

    @property
    def warnings(self) -> list[str]:
        """Any failure to converge, restriction that determines a result, or explosive root."""
        of_gaps = ["The bootstrap needs complete data, so there are no intervals. Use bv.VAR."]
        of_fit = [*unless_converged(self.converged), *of_gaps * self._lacks_intervals]
        return [*of_fit, *self.centre.assumptions, *self._of_roots]

    @cached_property
    def _of_roots(self) -> list[str]:
        """A remark on any draws whose responses do not decay."""
        if not (share := float(np.mean(self.centre.among(slice(None, None, 5)).largest_root >= 1))):
            return []
        where = f" in {share:.0%} of the draws" if len(self.points) > 1 else ""
        return [f"The system has a root of 1 or more{where}, so results depend on the horizon."]


def bounds(draws: Floats, prob: float) -> Floats:
    """Return the lower and upper bound of the central interval, over the first axis."""
    return np.quantile(draws, interval(prob), axis=0)
