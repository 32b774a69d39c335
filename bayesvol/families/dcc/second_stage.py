"""The second stage of the classical DCC fit, and standard errors that allow for the first."""

from typing import Any

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.components import correlation
from bayesvol.families.dcc import density, kernels
from bayesvol.families.dcc.definition import WEIGHTS, DCCDefinition
from bayesvol.families.garch.mle.estimate import GARCHEstimate
from bayesvol.families.garch.sample import sample_of
from bayesvol.inference.mle.likelihood import Likelihood, Maximum, inverse_of, jacobian_of
from bayesvol.kernels.dcc import matrix_of
from bayesvol.params.constraints import from_coordinates

_NEARLY_ONE = 1 - 1e-7
_DIFFERENCE_STEP = 1e-4  # in standard errors
_MAX_INFLATION = 1e6  # the largest variance inflation factor of an identified direction


class SecondStage:
    """The likelihood of the standardised residuals `z`, as a function of (a, g, b) and nu.

    R is fixed at the correlations `rho` (correlation targeting). The weights a, g and b have
    stick-breaking coordinates: each is a share of what the earlier ones leave, so that box bounds
    keep Q positive definite.
    """

    def __init__(self, family: DCCDefinition, z: Floats, rho: Floats) -> None:
        self.z = z
        self.law = family.distribution
        self.rho = rho
        self._limits = family.weight_limits(kernels.weight_of_falls(self.rho)[0])
        self.names = [*self._limits.elements, *(x.name for x in self.law.parameters())]
        self.places = [i for i, name in enumerate(WEIGHTS) if name in self.names]
        lower, upper = self.law.search_bounds()
        count = len(self.places)
        bounds = np.append(np.zeros(count), lower), np.append(np.full(count, _NEARLY_ONE), upper)
        self.likelihood = Likelihood(self._terms, *bounds)

    def starts(self) -> list[Floats]:
        """Return initial values with high and with low persistence; a single set for CCC."""
        shape = self.law.to_search(np.array(self.law.start(), float))
        weights = np.array([[0.01, 0.002, 0.98], [0.04, 0.01, 0.7]])[:, self.places]
        return [np.append(row, shape) for row in weights[: 2 if self.places else 1]]

    def values(self, x: Any) -> Any:
        """Return (a, g, b) and then any nu, at the coordinates `x`, which may be complex."""
        weights = np.zeros(3, x.dtype)
        weights[self.places] = from_coordinates(self._limits, x[: len(self.places)])
        return np.append(weights, self.law.from_search(x[len(self.places) :]))

    def natural(self, x: Any) -> Any:
        """Return the parameters that the model has, in the order of `names`."""
        values = self.values(x)
        return np.append(values[self.places], values[3:])

    def arguments(self, x: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return the arguments of the likelihood kernels at the coordinates `x`."""
        values = self.values(x)
        return self.z, self.rho, values[:3], values[3:]

    def free_scores(self, maximum: Maximum) -> Floats:
        """Return each observation's score along the directions that no bound blocks."""
        return maximum.tangent.T @ self.likelihood.terms(maximum.x)[1]

    def influences(self, maximum: Maximum, scores: Floats) -> Floats:
        """Return each observation's influence on the estimates, from its `free_scores`."""
        free = maximum.tangent
        on_coordinates = free @ inverse_of(-free.T @ maximum.hessian @ free) @ scores
        return jacobian_of(self.natural, maximum.x) @ on_coordinates

    def _terms(self, x: Floats) -> tuple[Floats, Floats]:
        logp, scores = density.with_scores(*self.arguments(x))
        jacobian = jacobian_of(self.values, x)
        return logp, jacobian.T @ scores[: len(jacobian)]


class CompositeStage(SecondStage):
    """The second stage by composite likelihood: the sum of the likelihoods of pairs of series.

    Its cost does not grow with the cube of the number of series. It also avoids the full
    likelihood's bias towards a constant correlation, which is severe with hundreds of series.
    """

    def __init__(self, family: DCCDefinition, z: Floats, rho: Floats) -> None:
        super().__init__(family, z, rho)
        r = matrix_of(rho, z.shape[1])
        self._pairs = correlation.composite_pairs(r)
        self._pair_rho = r[self._pairs[:, 0], self._pairs[:, 1]]

    def starts(self) -> list[Floats]:
        return super().starts()[:1]

    def _terms(self, x: Floats) -> tuple[Floats, Floats]:
        z, _, weights, shape = self.arguments(x)
        logp, scores = kernels.composite(z, self._pair_rho, weights, shape, self._pairs)
        jacobian = jacobian_of(self.values, x)
        return logp / len(self._pairs), jacobian.T @ scores[: len(jacobian)] / len(self._pairs)


def shrunk_target_of(z: Floats) -> tuple[Floats, float]:
    """Return `target_of(z)` shrunk towards its mean, and the intensity of the shrinkage."""
    matrix, counts = correlation.pairwise_correlation(z)
    intensity = correlation.best_intensity(matrix, counts)
    matrix = correlation.positive_definite(correlation.shrunk(matrix, intensity))
    return matrix[np.triu_indices(len(matrix), 1)], intensity


def target_of(z: Floats) -> Floats:
    """Return the upper triangle of the uncentred sample correlation matrix of `z`.

    With gaps, each pair's correlation comes from the dates that it shares.
    """
    if np.isnan(z).any():
        matrix = correlation.positive_definite(correlation.pairwise_correlation(z)[0])
        return matrix[np.triu_indices(len(matrix), 1)]
    standard = z / np.sqrt((z * z).mean(axis=0))
    return (standard.T @ standard / len(z))[np.triu_indices(z.shape[1], 1)]


class Influences:
    """The influence of each observation on each estimate, as (estimates, observations).

    The stages together solve one set of estimating equations, so the estimates' covariance is the
    sum over observations of the influences' outer products (Newey and McFadden, 1994, section 6).
    Each later stage inherits the influences of the earlier ones through its derivatives with
    respect to their estimates.

    Attributes
    ----------
    margins
        The influences on each margin's estimates, by series. They are zero for an estimate on a
        bound.
    rho, second
        The influences on the correlations R, and on the estimates of the second stage.
    """

    def __init__(
        self, fits: list[GARCHEstimate], stage: SecondStage, maximum: Maximum, correlations: Floats
    ) -> None:
        self._first_stage = [margin_influences(*x) for x in zip(fits, stage.z.T, strict=True)]
        self.margins = [influences for influences, _ in self._first_stage]
        self.rho = self._target_influences(stage, maximum, correlations)
        self.second = self._second_stage_influences(stage, maximum)

    def _target_influences(
        self, stage: SecondStage, maximum: Maximum, correlations: Floats
    ) -> Floats:
        """Return the influences on the correlation target R.

        The products z z' are autocorrelated, but their innovations are not. Each innovation also
        moves later products through Q, so that its total effect on their sum is `gain`.
        """
        z = np.nan_to_num(stage.z)
        r = matrix_of(stage.rho, stage.z.shape[1])
        rows, columns = np.triu_indices(len(r), 1)
        is_shared = ~np.isnan(stage.z[:, rows] + stage.z[:, columns])
        shares = is_shared / is_shared.sum(axis=0).clip(min=1)
        a, g, b = stage.values(maximum.x)[:3]
        innovations = z[:, rows] * z[:, columns] - correlations[:, rows, columns]
        innovations -= stage.rho * (z[:, rows] ** 2 + z[:, columns] ** 2 - 2) / 2
        gain = (1 - b) / max(1 - a - g / 2 - b, 1 / len(z))
        on_target = gain * (innovations * shares).T
        for i, (influences, derivatives) in enumerate(self._first_stage):
            pairs = np.flatnonzero((rows == i) | (columns == i))
            others = rows[pairs] + columns[pairs] - i
            through_z = ((z[:, others] - r[i, others] * z[:, [i]]) * shares[:, pairs]).T
            on_target[pairs] += through_z @ derivatives.T @ influences
        return on_target

    def _second_stage_influences(self, stage: SecondStage, maximum: Maximum) -> Floats:
        free = maximum.tangent
        ones = np.ones(len(stage.z))
        if not free.size:
            return np.zeros((maximum.x.size, ones.size))
        scores = stage.free_scores(maximum)
        for score, direction in zip(scores, free.T, strict=True):
            # Mixed partial derivatives are symmetric, so differentiate the gradient in the earlier
            # estimates along this score's direction.
            step = _DIFFERENCE_STEP * direction / max(1, np.abs(direction).max())
            above = density.weighted_gradient(*stage.arguments(maximum.x + step), ones)
            below = density.weighted_gradient(*stage.arguments(maximum.x - step), ones)
            width = 2 * np.linalg.norm(step) / np.linalg.norm(direction)
            score += (above[1] - below[1]) / width @ self.rho
            z_gradients = ((above[0] - below[0]) / width).T
            for g_z, (influences, derivatives) in zip(z_gradients, self._first_stage, strict=True):
                score += (derivatives @ g_z) @ influences
        return stage.influences(maximum, scores)


def margin_influences(fit: GARCHEstimate, z: Floats) -> tuple[Floats, Floats]:
    """Return the influences on a margin's estimates, and the derivatives of its errors in them.

    Both have a column for each of its residuals `z`, which is zero where that is missing.
    """
    family = fit.model.family
    bound = family.bound_to(fit.returns)
    std_errors = fit.std_errors("hessian")
    # An unidentified estimate has a huge standard error, so cap the step to stay within its range.
    cap = fit.params.abs() + _DIFFERENCE_STEP * std_errors
    steps = _DIFFERENCE_STEP * std_errors.clip(upper=cap)
    (point,) = fit.points(1)
    ends = np.cumsum([x.size for x in point.values()])[:-1]

    def terms_and_errors(values: Floats) -> Floats:
        pieces = zip(point.items(), np.split(values, ends), strict=True)
        p = {name: piece.reshape(like.shape) for (name, like), piece in pieces}
        e, h, *_ = sample_of(family, fit.returns).paths(p)
        return np.array([bound.log_likelihood(p), e / np.sqrt(h)])[:, family.traits.lags :]

    derivatives = np.zeros((len(steps), 2, z.size))
    centre = fit.params.to_numpy()
    for i, step in enumerate(np.diag(steps.fillna(0))):
        if step[i]:
            change = terms_and_errors(centre + step) - terms_and_errors(centre - step)
            derivatives[i][:, ~np.isnan(z)] = change / (2 * step[i])
    covariance = fit.covariance("hessian").fillna(0).to_numpy()
    scores, of_errors = derivatives.swapaxes(0, 1)
    return covariance @ scores, _identified(of_errors, scores, covariance)


def _identified(derivatives: Floats, scores: Floats, covariance: Floats) -> Floats:
    """Return the errors' `derivatives` without any direction that the data do not identify.

    The errors do not change along such a direction. Their finite differences there are rounding
    error, which the direction's huge variance would pass on to the later stages.
    """
    sizes = np.linalg.norm(scores, axis=1)
    inflations, directions = np.linalg.eigh(covariance * np.outer(sizes, sizes))
    flat = directions[:, np.abs(inflations) > _MAX_INFLATION]
    scaled = derivatives / np.where(sizes > 0, sizes, 1)[:, None]
    return derivatives - sizes[:, None] * (flat @ (flat.T @ scaled))
