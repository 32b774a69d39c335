"""The one-step transition of a VAR, for forecasting and filtering."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.components.means.var import VAR, Stopgap, lagged_values
from bayesvol.data.calendars.ragged import unseen_lags, without_lags
from bayesvol.data.returns import Returns
from bayesvol.families.var import covariance, filters
from bayesvol.families.var.definition import Dynamics, VARDefinition
from bayesvol.model.predictive import Predictive, correlations_of
from bayesvol.model.step import CEILING, Expectation, Step, Weighed, before, by_particle, pushed
from bayesvol.params.values import Values


class _Draws(NamedTuple):
    """The parameters, and a normal distribution of (h, q), with draws on the first axis."""

    matrices: Floats
    values: Floats
    vectors: Floats
    nu: Floats
    dynamics: Dynamics
    mean: Floats
    covariance: Floats

    def moved(self) -> "_Draws":
        mean, transition, shocks, _ = self.dynamics
        moved = mean + np.einsum("nij,nj->ni", transition, self.mean - mean)
        spread = transition @ self.covariance @ transition.mT + shocks
        return self._replace(mean=moved, covariance=spread)

    def after(self, shocks: Floats, offset: float) -> tuple["_Draws", Floats]:
        """Filter `shocks`, as (draws, observations, series), and give their log-likelihood."""
        mean = np.array(self.mean, order="C")
        spread = np.array(self.covariance, order="C")
        rows = self.vectors.mT, self.values[:, None], np.tanh(self.values)[:, None]
        systems = np.ascontiguousarray(np.concatenate(rows, axis=1))
        points = filters.normal_points(mean.shape[1])
        arrays = np.array(shocks, order="C"), systems, *self.dynamics[:3], mean, spread, self.nu
        along_time: Any = filters.along_time
        scores = [along_time(*x, offset, points)[0] for x in zip(*arrays, strict=True)]
        return self._replace(mean=mean, covariance=spread), np.sum(scores, axis=1)

    def expected_covariance(self) -> Floats:
        """Return the mean of the covariance, from the moments of log-normal variables."""
        of_h = self.covariance[:, :-1, :-1]
        with_q = self.covariance[:, :-1, -1:]
        of_q = self.covariance[:, -1, -1:]
        loadings = np.tanh(self.values)[:, None]
        h = self.mean[:, :-1] + np.einsum("nii->ni", of_h) / 4
        root = covariance.roots(h, self.mean[:, -1], self.values, self.vectors)
        root = root * np.exp(with_q * loadings / 2 + of_q[:, None] * loadings**2 / 4)
        return root @ root.mT * np.exp(of_h / 4)


class VARStep(Step):
    """The state of a VAR with a constant covariance, at the start of the sample or at its `end`."""

    learns = False

    def __init__(
        self, family: VARDefinition, data: Returns, points: Sequence[Values], end: bool
    ) -> None:
        series = len(data.names)
        lags = family.mean.order
        past = before(lagged_values(data), len(data) if end else lags, lags)
        self.stopgap = Stopgap.of(data)
        self.unseen = unseen_lags(data.values, 0 if end else lags)

        def of_mean(p: Values) -> tuple[Floats, ...]:
            const = p.get("const", np.zeros(series))
            return const, family.matrices(p), p.get("coef", np.empty((series, 0))), past

        self.const, self.ar, self.coef, self.y = by_particle(map(of_mean, points))
        self.distribution = family.distribution
        self.shape = self.distribution.shapes(points)
        self.owner = np.arange(len(points))
        dynamics = Dynamics(*map(np.array, zip(*map(Dynamics.of, points), strict=True)))
        spectrum = covariance.spectrum(np.array([p["psi"] for p in points]))
        nu = np.array(self.distribution.nu(self.shape))
        state = dynamics.mean, dynamics.stationary
        self.draws = _Draws(np.moveaxis(self.ar, -1, 0), *spectrum, nu, dynamics, *state)

    def predict(self, x: Floats, rng: np.random.Generator) -> Predictive:
        return self._predictive(self._mean(x), self.draws.mean[self.owner].T)

    def observe(self, y: Floats, predictive: Predictive) -> None:
        if len(self.y) and np.isnan(y).all(axis=1).any():
            y = self.stopgap.filled(y.T, self.y[0].T).T
        self.y = pushed(self.y, y)

    def filter(self, y: Floats, predictive: Predictive, rng: np.random.Generator) -> Weighed:
        return Weighed(predictive.log_density(self._scored(y, predictive)), predictive)

    def expectations(self, x: Floats, rng: np.random.Generator) -> Iterator[Expectation]:
        """Yield the moments in closed form, carrying the covariance of the lagged series."""
        draws = self.draws
        count, lags, series, _ = draws.matrices.shape
        rows = draws.matrices.swapaxes(1, 2).reshape(count, series, lags * series)
        lagged = np.zeros((count, lags * series, lags * series))
        for row in x.T:
            draws = draws.moved()
            of_shocks = draws.expected_covariance()
            with_lags = rows @ lagged
            of_mean = with_lags @ rows.mT
            mean = self._mean(row)
            variances = (np.einsum("nii->in", x)[:, self.owner] for x in (of_shocks, of_mean))
            yield Expectation(mean, *variances)
            self.y = pushed(self.y, mean)
            lagged = np.block([[of_mean + of_shocks, with_lags], [with_lags.mT, lagged]])
            lagged = lagged[:, : lags * series, : lags * series]

    def _scored(self, y: Floats, predictive: Predictive) -> Floats:
        """Take `y` as the newest lag, and return it with NaN where it serves only as a lag."""
        VARStep.observe(self, np.broadcast_to(y[:, None], predictive.mean.shape), predictive)
        y, self.unseen = without_lags(y, self.unseen)
        return y

    def _mean(self, x: Floats) -> Floats:
        return VAR.expected(self.const + np.einsum("ikn,k->in", self.coef, x), self.ar, self.y)

    def _predictive(self, mean: Floats, states: Floats) -> Predictive:
        h = states[:-1].T.clip(-np.log(CEILING), np.log(CEILING))
        spectrum = self.draws.values[self.owner], self.draws.vectors[self.owner]
        root = covariance.roots(h, states[-1], *spectrum)
        matrices = np.moveaxis(root @ root.mT, 0, -1)
        sd = np.sqrt(np.einsum("iin->in", matrices))
        return Predictive.of(mean, sd, self.distribution, self.shape, correlations_of(matrices))


class _History(NamedTuple):
    """A posterior draw of an earlier state, and the shocks since then."""

    draws: _Draws
    shocks: Floats


class StochasticStep(VARStep):
    """The state of a VAR with SV. At the `end`, each of `points` must hold the last h and q.

    While observations are filtered, each parameter draw holds one normal distribution of the state
    (see `filters`), which all its particles share. Once a particle has simulated an observation, it
    follows its own state.

    A posterior draw holds one value of the last state, which is exact for a forecast. But the draws
    are not reweighted by new observations, which could therefore not update that value. So the
    first new observation starts the filter from the draw of an earlier state.
    """

    latent = True
    most_particles = 4000

    def __init__(
        self, family: VARDefinition, data: Returns, points: Sequence[Values], end: bool
    ) -> None:
        super().__init__(family, data, points, end)
        self.history: _History | None = None
        if end:
            length = min(family.traits.state_length, len(data) - family.mean.order + 1)
            paths = np.array([np.column_stack([p["h"], p["q"]])[-length:] for p in points], float)
            first = len(data) - len(paths[0]) + 1 - family.mean.order
            shocks = np.array([family.residuals(data, p, first) for p in points])
            known = self.draws._replace(covariance=0 * self.draws.covariance)
            self.history = _History(known._replace(mean=paths[:, 0]), shocks)
            self.draws = known._replace(mean=paths[:, -1])
        self.states = self.draws.mean.T
        self.is_simulating = False

    def predict(self, x: Floats, rng: np.random.Generator) -> Predictive:
        if self.is_simulating:
            mean, transition = (x[self.owner] for x in self.draws.dynamics[:2])
            expected = mean + np.einsum("nij,nj->ni", transition, self.states.T - mean)
            self.states = expected.T + self._normal(self.draws.dynamics.shocks, rng)
        else:
            self.states = self._draw_states(self.draws.moved(), rng)
        return self._predictive(self._mean(x), self.states)

    def observe(self, y: Floats, predictive: Predictive) -> None:
        super().observe(y, predictive)
        self.is_simulating = True

    def filter(self, y: Floats, predictive: Predictive, rng: np.random.Generator) -> Weighed:
        if self.history is not None:
            self.draws = self.history.draws.after(self.history.shocks, self.distribution.offset)[0]
            self.history = None
        shocks = np.zeros((len(self.draws.mean), 1, y.size))
        shocks[self.owner, 0] = self._scored(y, predictive) - predictive.mean.T
        self.draws, scores = self.draws.after(shocks, self.distribution.offset)
        after = self._predictive(predictive.mean, self._draw_states(self.draws, rng))
        return Weighed(scores[self.owner], after)

    def _draw_states(self, draws: _Draws, rng: np.random.Generator) -> Floats:
        return draws.mean[self.owner].T + self._normal(draws.covariance, rng)

    def _normal(self, covariances: Floats, rng: np.random.Generator) -> Floats:
        """Return a column of normal noise for each particle, with its draw's covariance."""
        root = np.linalg.cholesky(covariances)[self.owner]
        return np.einsum("nij,nj->in", root, rng.standard_normal(root.shape[:2]))
