"""A pilot estimate of a VAR by stochastic variational EM, which guides the sampler."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy

from bayesvol.backend.jit import Floats
from bayesvol.components.latent import lanes
from bayesvol.components.latent.guides import Sites, refitted
from bayesvol.components.latent.priors import PERSISTENCE
from bayesvol.components.means.var import lagged_values
from bayesvol.data.returns import Returns
from bayesvol.families.var import covariance, gaps, kernels
from bayesvol.families.var.definition import VARDefinition, q_persistence
from bayesvol.families.var.priors import CROSS, OWN, PriorTable, own_residuals

_ROUNDS = 16
_PAIRS = 24  # of antithetic draws
_DRAWS_FOR_PSI = 6
_DRAWS_FOR_WEIGHTS = 16
_PSI_STEPS = 4
_TIGHTNESS_STEPS = 3
_WEAK = PERSISTENCE.arguments


class NormalEquations(NamedTuple):
    """The log-likelihood b'd - d'Pd / 2 of the free coefficients, equation by equation.

    d is their departure from the priors' centres, in units of `PriorTable.sd`.
    """

    precision: Floats
    linear: Floats


class Pilot(NamedTuple):
    """Estimates of the parameters, and Gaussian approximations to the likelihood.

    Attributes
    ----------
    sites, dynamics
        The sites and the `lanes` dynamics, with a column for each of h's coordinates in `basis`,
        and then for q.
    basis
        The orthogonal basis in which the likelihood of h nearly factorises. Its first column is the
        common direction, and the prior of h is the same in any such basis.
    """

    equations: NormalEquations
    tightness: dict[str, float]
    sites: Sites
    dynamics: Floats
    basis: Floats
    psi: Floats
    nu: float


def fit_pilot(family: VARDefinition, data: Returns, table: PriorTable) -> Pilot:
    """Return the pilot estimate under the coefficients' priors in `table`."""
    state = _Approximation(family, data, table)
    for _ in range(_ROUNDS if family.is_stochastic or state.nu < np.inf else _ROUNDS // 4):
        state.update_coefficients()
        state.update_covariance()
    state.update_coefficients()
    paths = state.sites, state.dynamics, state.basis[:-1, :-1]
    return Pilot(state.equations, state.tightness, *paths, state.psi, state.nu)


class _Approximation:
    """Independent Gaussian approximations to the posteriors of the coefficients and of each path.

    Expectations are means over fixed antithetic draws. They serve as quadrature nodes, so they do
    not depend on the fit's seed.
    """

    def __init__(self, family: VARDefinition, data: Returns, table: PriorTable) -> None:
        self.family = family
        self.y = lagged_values(data)
        self.responses = family.mean.responses(data)
        self.is_complete = ~np.isnan(self.responses).any(axis=1)
        self.table = table
        self.lags = family.mean.order
        self.design = kernels.design(self.y, data.x, family.mean.const, self.lags)
        self.prior_of_q = q_persistence(data)[0].arguments
        self.free = table.sd > 0
        self.tightness = {OWN: 0.3, CROSS: 0.2}
        self.nu = 10.0 if family.distribution.parameters() else np.inf
        length, series = self.y.shape
        rng = np.random.default_rng(0)
        self.path_noise = _antithetic(rng, length, series + 1)
        self.coefficient_noise = _antithetic(rng, int(self.free.sum()))

        e = np.pad(own_residuals(data, self.lags), [(self.lags, 0), (0, 0)])
        e = np.where(np.isnan(e), np.nanstd(e, axis=0) * self.path_noise[0, :, :-1], e)
        h = np.broadcast_to(np.log(e.var(axis=0)), e.shape)
        if family.is_stochastic:
            alone = Sites.of_residuals(e)
            h = alone.path(np.array(np.broadcast_arrays(alone.level, 0.9, 0.4, 0.0)), 0 * e)
        z = e * np.exp(-h / 2)
        moments = (z.T @ z + np.diag((z**2).mean(axis=0))) / (length + 1)
        shift, self.psi = covariance.decomposed(moments)
        h = h + shift
        information, basis = covariance.information_basis(self.psi)
        self.basis = scipy.linalg.block_diag(basis, 1.0)
        levels = np.append(h.mean(axis=0) @ basis, 0.0)
        self.dynamics = np.array(np.broadcast_arrays(levels, 0.9, 0.3, 0.0))
        self.dynamics[1:3, -1] = 0.95, 0.05
        self.dynamics[2, 0] *= series**0.5
        distances = (np.linalg.solve(moments, z.T) * z.T).mean(axis=0)
        centres = (h + np.log((1 + distances) / 2)[:, None]) @ basis
        w = np.tile(np.append(information, 0.0), (length, 1))
        self.sites = Sites(w * np.pad(centres, [(0, 0), (0, 1)]), w)
        self.weights = np.ones(length)

    def paths(self) -> Floats:
        """Return draws of h and q from the sites, as (draws, observations, paths)."""
        coordinates = np.broadcast_to(self.dynamics[0], self.path_noise.shape)
        if self.family.is_stochastic:
            coordinates = np.array([self.sites.path(self.dynamics, x) for x in self.path_noise])
        return coordinates @ self.basis.T

    def update_coefficients(self) -> None:
        """Refit the coefficients by generalised least squares, and then each tightness."""
        table = self.table
        self.equations = self._normal_equations()
        precision, linear = self.equations
        for _ in range(_TIGHTNESS_STEPS):
            prior = (table.sd[self.free] / table.sd_at(self.tightness)[self.free]) ** 2
            lower = np.linalg.cholesky(precision + np.diag(prior))
            root = scipy.linalg.solve_triangular(lower, np.eye(len(lower)), lower=True)
            mean = root.T @ (root @ linear)
            determined = 1 - prior * (root**2).sum(axis=0)
            for name in self.tightness:  # MacKay's update, with one more coefficient at 0.1
                among = table.by[self.free] == name
                squares = mean[among] @ mean[among] + 0.01
                self.tightness[name] = float(np.sqrt(squares / (determined[among].sum() + 1)))
        self.coefficients = np.repeat(table.centre[None], 2 * _PAIRS, axis=0)
        departures = mean + self.coefficient_noise @ root
        self.coefficients[:, self.free] += departures * table.sd[self.free]

    def update_covariance(self) -> None:
        """Refit psi and nu, and then the sites and the dynamics of the paths."""
        self._maximise(self.paths()[:_DRAWS_FOR_PSI])
        paths = self.paths()
        draws = zip(self.coefficients, paths, strict=True)
        results = [self._evaluated(*draw, self.psi, self.nu) for draw in draws]
        self.weights = np.mean([weights for _, weights, _ in results], axis=0)
        if not self.family.is_stochastic:
            return
        gradients = np.array([np.column_stack(gradient[1:3]) for *_, gradient in results])
        in_basis = paths @ self.basis, gradients @ self.basis
        self.sites = refitted(self.sites, self.dynamics, *in_basis)[0]
        self.dynamics[0, :-1] = self.sites.path(self.dynamics, 0 * paths[0]).mean(axis=0)[:-1]
        groups = (slice(1), _WEAK), (slice(1, -1), _WEAK), (slice(-1, None), self.prior_of_q)
        for among, prior in groups:  # c, d and q
            sites = Sites(*(np.ascontiguousarray(x[:, among]) for x in self.sites))
            self.dynamics[1:3, among] = _likeliest(sites, self.dynamics[:, among].copy(), prior)

    def _normal_equations(self) -> NormalEquations:
        x = self.design[:, self.lags :]
        series = self.y.shape[1]
        paths = self.paths()[: _DRAWS_FOR_WEIGHTS if self.family.is_stochastic else 1, self.lags :]
        inverses = np.mean(
            [covariance.covariances(-z[:, :-1], z[:, -1], -self.psi) for z in paths], 0
        )
        for t in np.flatnonzero(~self.is_complete[self.lags :]):  # the observed shocks' precision
            missing = np.isnan(self.responses[self.lags + t])
            rows = inverses[t, missing]
            inverses[t] -= rows.T @ np.linalg.solve(rows[:, missing], rows)
        inverses *= self.weights[self.lags :, None, None]
        blocks = np.empty((series, len(x), series, len(x)))
        for i in range(series):
            for j in range(i + 1):
                blocks[i, :, j] = blocks[j, :, i] = (x * inverses[:, i, j]) @ x.T
        e = self.y[self.lags :] - x.T @ self.table.centre.T
        linear = np.einsum("tij,tj->it", inverses, e) @ x.T
        free = self.free.ravel()
        sd = self.table.sd[self.free]
        precision = blocks.reshape(free.size, free.size)[np.ix_(free, free)] * np.outer(sd, sd)
        return NormalEquations(precision, linear[self.free] * sd)

    def _maximise(self, paths: Floats) -> None:
        """Improve psi, the levels of h, and nu, at a few draws."""
        pairs = self.psi.size
        length, series = self.y.shape

        def nu_at(x: Floats) -> float:
            return self.nu if self.nu == np.inf else 2 + (self.nu - 2) * np.exp(5 * x[-1])

        def loss(x: Floats) -> tuple[float, Floats]:
            shift = np.append(x[pairs:-1], 0)
            psi = self.psi + x[:pairs]
            value = -psi @ psi / 2
            gradient = np.append(-psi, np.zeros(series + 1))
            for coefficients, path in zip(self.coefficients, paths, strict=False):
                total, _, g = self._evaluated(coefficients, path + shift, psi, nu_at(x))
                g_nu = 0.0 if self.nu == np.inf else 5 * g[4] * (nu_at(x) - 2)
                value += total / len(paths)
                gradient += np.hstack([g[3], g[1].sum(axis=0), g_nu]) / len(paths)
            return -value / length, -gradient / length

        size = pairs + series + 1
        bounds = [(-0.5, 0.5)] * (size - 1) + [(-0.1, 0.1)]
        options = {"maxiter": _PSI_STEPS}
        x = scipy.optimize.minimize(
            loss, np.zeros(size), jac=True, bounds=bounds, options=options
        ).x
        self.nu = nu_at(x) if self.nu == np.inf else float(np.clip(nu_at(x), 2.5, 30))
        self.psi = self.psi + x[:pairs]
        shift_in_basis = np.append(x[pairs:-1], 0) @ self.basis
        self.dynamics[0] += shift_in_basis
        self.sites = self.sites.shifted(shift_in_basis)

    def _evaluated(
        self, coefficients: Floats, path: Floats, psi: Floats, nu: float
    ) -> tuple[float, Floats, Any]:
        """Return the log-likelihood, each observation's Student weight, and the gradients."""
        h = np.ascontiguousarray(path[:, :-1])
        q = np.ascontiguousarray(path[:, -1])
        constants = self.family.distribution.offset, self.lags
        terms, kept, system = kernels.terms(
            self.y, self.design, coefficients, h, q, psi, nu, *constants
        )
        weights = self.is_complete.astype(float)
        gradients: Any = kernels.terms_adjoint(self.design, q, kept, system, weights, *constants)
        if self.is_complete[self.lags :].all():
            return terms.sum(), kept[4, 0], gradients
        inputs = self.responses, self.design, coefficients, h, q, psi, nu
        of_gaps = gaps.terms_adjoint(*inputs, np.ones(q.size), constants[0])
        total = float(terms @ weights + gaps.terms(*inputs, constants[0]).sum())
        sums = [a + b for a, b in zip(gradients, of_gaps, strict=True)]
        return total, np.where(self.is_complete, kept[4, 0], 1.0), sums


def _likeliest(sites: Sites, dynamics: Floats, prior: Mapping[str, float]) -> Floats:
    """Return the common phi and sigma under which `sites` are most likely, as a column.

    An EM step would barely move them. `prior` holds the arguments of phi's beta prior.
    """
    zero = np.zeros(sites.b.shape)

    def loss(x: Floats) -> float:
        phi = dynamics[1] = scipy.special.expit(x[0])
        sigma = dynamics[2] = np.exp(x[1])
        mean, log_jacobian, _ = lanes.colour(dynamics, *sites, zero)
        of_sites = np.vdot(mean, sites.b - sites.w * mean / 2)
        of_priors = prior["alpha"] * np.log1p(phi) + prior["beta"] * np.log1p(-phi)
        of_priors += np.log(phi) + x[1] - sigma
        return -(lanes.path_logp(dynamics, mean)[0] + of_sites + log_jacobian + of_priors)

    start = np.array([scipy.special.logit(dynamics[1, 0]), np.log(dynamics[2, 0])])
    bounds = np.transpose([start - 0.7, start + 0.7])
    x = scipy.optimize.minimize(loss, start, bounds=bounds, options={"maxiter": 5}).x
    return np.array([[scipy.special.expit(x[0])], [np.exp(x[1])]])


def _antithetic(rng: np.random.Generator, *shape: int) -> Floats:
    """Return standard normal draws, in which each is followed by its negative."""
    half = rng.standard_normal((_PAIRS, *shape))
    return np.stack([half, -half], axis=1).reshape(2 * _PAIRS, *shape)
