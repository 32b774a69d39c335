"""Bivariate stochastic volatility: the six models of Achcar, Cepeda-Cuervo and Barossi-Filho."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayesvol.core.parameters import (
    CORRELATION,
    POSITIVE,
    REAL,
    Guess,
    Parameter,
    Scaled,
    degrees_of_freedom,
)
from bayesvol.core.priors import Prior, Priors
from bayesvol.core.values import Values, nu_of
from bayesvol.data.series import Returns
from bayesvol.exceptions import SpecificationError
from bayesvol.families import volatility as sv
from bayesvol.families.base import Model
from bayesvol.families.sv.step import PairStep
from bayesvol.inference import inputs, levels
from bayesvol.inference.ops import Analytic, Density, Tensor
from bayesvol.inference.path import latent_path
from bayesvol.inference.problem import Substitution
from bayesvol.kernels.bivariate import pair_logp
from bayesvol.kernels.decay import typical_log_variance
from bayesvol.kernels.jit import Floats
from bayesvol.kernels.particles import pair_filter, randomness
from bayesvol.kernels.paths import ar_table, path_from_shocks, var_table
from bayesvol.kernels.sites import PairSites, fit_pair, tilts
from bayesvol.kernels.sv_filters import grid_filter
from bayesvol.options import ERRORS, Errors, one_of, tail_offset

type Correlation = Literal["none", "constant", "dynamic"]
type Granger = Literal["none", "1->2", "2->1", "both"]

NAMED: dict[str, tuple[Correlation, Granger, Errors]] = {
    "I": ("none", "none", "normal"),
    "II": ("constant", "none", "normal"),
    "III": ("constant", "1->2", "normal"),
    "IV": ("dynamic", "none", "normal"),
    "V": ("dynamic", "1->2", "normal"),
    "VI": ("constant", "none", "t-scale"),
}
_GRANGER_TERMS = {"none": [], "1->2": ["phi21"], "2->1": ["phi12"], "both": ["phi21", "phi12"]}
_AS_NAMED: Any = "as in the named model"


@dataclass(frozen=True, eq=False, repr=False, init=False)
class BivariateSV(Model):
    """Two series with AR(1) log-variances and correlated errors.

    ::

        y_it = mean_i + exp(h_it / 2) e_it,    corr(e_1t, e_2t) = rho_t
        h_1t = mu_1 + phi_1 (h_1,t-1 - mu_1) + phi12 (h_2,t-1 - mu_2) + sigma_1 eta_1t
        h_2t = mu_2 + phi_2 (h_2,t-1 - mu_2) + phi21 (h_1,t-1 - mu_1) + sigma_2 eta_2t
        rho_t = tanh(q_t / 2),    q_t = psi0 + psi1 (q_t-1 - psi0) + sigma_rho v_t

    The means are the sample means.

    Parameters
    ----------
    name
        "I" to "VI". It sets the next three options, each of which can be overridden.
    correlation
        "none", "constant" (`rho`) or "dynamic" (`psi0`, `psi1`, `sigma_rho`).
    granger
        "1->2" or True (`phi21`: the first series' volatility enters the second's), "2->1"
        (`phi12`), "both", or "none" or False.
    errors
        "normal", "t" (unit variance) or "t-scale" (unscaled), with one `nu` for both series.
    start
        The law of the first state: "stationary", or "innovation" for the shock's variance.
    priors
        By parameter name: a `Prior`, a number that pins it, or a list with one for each series.
    """

    correlation: Correlation
    granger: Granger
    errors: Errors
    start: sv.Start

    _series: ClassVar[int] = 2

    def __init__(
        self,
        name: str = "II",
        *,
        correlation: Correlation | None = _AS_NAMED,
        granger: Granger | bool | None = _AS_NAMED,
        errors: Errors = _AS_NAMED,
        start: sv.Start = "stationary",
        priors: Priors | None = None,
        source: str = "",
    ) -> None:
        named = NAMED[one_of("name", name.upper() if isinstance(name, str) else name, NAMED)]
        given = (correlation or "none", "1->2" if granger is True else granger or "none", errors)
        chosen = [old if new is _AS_NAMED else new for old, new in zip(named, given, strict=True)]
        vars(self).update(
            correlation=one_of("correlation", chosen[0], ("none", "constant", "dynamic")),
            granger=one_of("granger", chosen[1], _GRANGER_TERMS),
            errors=one_of("errors", chosen[2], ERRORS),
            start=one_of("start", start, sv.STARTS),
        )
        super().__init__(priors=priors or {}, source=source)

    @property
    def name(self) -> str | None:
        """The model's numeral in the paper, if it has one."""
        options = self.correlation, self.granger, self.errors
        return next((name for name, named in NAMED.items() if named == options), None)

    @property
    def _title(self) -> str:
        parts = [
            "no correlation" if self.correlation == "none" else f"{self.correlation} correlation"
        ]
        parts += [f"Granger {self.granger}"] * (self.granger != "none")
        parts += [f"{self.errors} errors"] * (self.errors != "normal")
        return f"Bivariate SV{f' {self.name}' if self.name else ''} ({', '.join(parts)})"

    def _equations(self) -> list[str]:
        lines = [f"y[i,t] = mean[i] + exp(h[i,t] / 2) e[i,t],  e ~ {sv.ERROR_NAMES[self.errors]}"]
        for i, j in ((1, 2), (2, 1)):
            cross = f" + phi{i}{j} (h[{j},t-1] - mu[{j}])" * (
                f"phi{i}{j}" in _GRANGER_TERMS[self.granger]
            )
            own = f"mu[{i}] + phi[{i}] (h[{i},t-1] - mu[{i}])"
            lines.append(f"h[{i},t] = {own}{cross} + sigma[{i}] eta[{i},t]")
        rho = {"none": "0", "constant": "rho", "dynamic": "tanh(q[t] / 2)"}[self.correlation]
        lines.append(f"corr(e[1,t], e[2,t]) = {rho}")
        if self.correlation == "dynamic":
            lines.append("q[t] = psi0 + psi1 (q[t-1] - psi0) + sigma_rho v[t]")
        return [*lines, f"start: {self.start}"]

    def _parameters(self, regressors: int = 0) -> list[Parameter]:
        level = Scaled(sv.LEVEL_TEXT, lambda returns: sv.level_priors(_centred(returns)))
        spillover = Prior("Normal", mu=0, sigma=0.2)
        correlation = {
            "none": [],
            "constant": [Parameter("rho", CORRELATION, Prior("Uniform", lower=-1, upper=1))],
            "dynamic": [
                Parameter("psi0", REAL, Prior("Normal", mu=0, sigma=2)),
                Parameter("psi1", CORRELATION, Prior("Beta", alpha=20, beta=1.5, on="unit")),
                Parameter("sigma_rho", POSITIVE, sv.SHOCK_SD),
            ],
        }
        return [
            Parameter("mu", REAL, level, "series", 2),
            Parameter("phi", CORRELATION, sv.PERSISTENCE, "series", 2),
            Parameter("sigma", POSITIVE, sv.SHOCK_SD, "series", 2),
            *(Parameter(name, REAL, spillover) for name in _GRANGER_TERMS[self.granger]),
            *correlation[self.correlation],
            *degrees_of_freedom(self.errors),
        ]

    @property
    def _wide_ridges(self) -> bool:
        return self.correlation == "dynamic" or self.granger != "none"

    @property
    def _exact_filter(self) -> bool:
        return self.name == "I"

    @property
    def _paths(self) -> list[str]:
        return ["h", "rho_t"] if self.correlation == "dynamic" else ["h"]

    def _target_accept(self, returns: Returns) -> float:
        """Feedback both ways bends the posterior along the edge of stationarity."""
        return 0.95 if self.granger == "both" else super()._target_accept(returns)

    def _variables(self, returns: Returns) -> dict[str, Tensor]:
        """With feedback both ways, the second phi is kept where a stationary start exists."""
        if (self.granger, self.start) != ("both", "stationary"):
            return super()._variables(returns)
        phi = self._parameters()[1]
        p = {
            x.name: x.variable(self.priors, returns) for x in self._parameters() if x.name != "phi"
        }
        first, loop = phi.element(0, self.priors, returns, -1.0, 1.0), p["phi21"] * p["phi12"]
        second = phi.element(
            1, self.priors, returns, loop / (1 + first) - 1, 1 - loop / (1 - first)
        )
        return p | {"phi": phi.joined([first, second])}

    def _sites(self, returns: Returns) -> PairSites:
        options = self.correlation, self.errors != "normal", tail_offset(self.errors)
        return returns.derived(
            ("pair sites", *options), lambda: fit_pair(_centred(returns), *options)
        )

    def _graph(self, returns: Returns, p: Mapping[str, Tensor]) -> Guess:
        stationary, rough = self.start == "stationary", self._sites(returns)

        granger = p.get("phi21", 0), p.get("phi12", 0)
        table = Analytic(var_table, [2], stationary)(p["mu"], p["sigma"], p["phi"], *granger)
        sites = inputs.by_date("h_sites", rough.h.sites, 1, len(returns), per_date=2)
        h = latent_path("h", table, sites, width=3, series=2, dims=("time", "series"))

        if self.correlation == "dynamic":
            table = Analytic(ar_table, [2], 1, stationary)(p["psi0"], p["sigma_rho"], p["psi1"])
            q_sites = inputs.by_date("q_sites", rough.q.sites, 1, len(returns))
            q = latent_path("q", table, q_sites, width=1, dims="time")
            pm.Deterministic("rho_t", pt.tanh(q / 2), dims="time")
        else:
            q = pt.full((sites.shape[1] // 2,), 2 * pt.arctanh(p.get("rho", np.float64(0))))

        self._observe(returns, h, q, p.get("nu", np.float64(np.inf)))
        values = {
            **{"mu": rough.h.mu, "phi": rough.h.phi, "sigma": rough.h.sigma},
            **{"psi0": rough.q.mu, "psi1": rough.q.phi, "sigma_rho": rough.q.sigma},
            **{"phi21": np.zeros(1), "phi12": np.zeros(1), "rho": np.tanh(rough.q.mu / 2)},
            "nu": np.array(rough.nu),
        }
        return Guess(values, {})

    def _substitutions(self, model: pm.Model, returns: Returns) -> dict[str, Substitution]:
        stationary, rough = self.start == "stationary", self._sites(returns)
        granger = [model.named_vars.get(name, 0) for name in ("phi21", "phi12")]
        found = levels.of_two_paths(
            model,
            "mu",
            rough.h,
            self._priors_on(returns, "mu"),
            dynamics=[model["sigma"], model["phi"], *granger],
            stationary=stationary,
        )
        if self.correlation == "dynamic":
            found |= levels.of_one_path(
                model,
                "psi0",
                rough.q,
                self._priors_on(returns, "psi0"),
                sigma=model["sigma_rho"],
                ar=[model["psi1"]],
                ma=[],
                order=1,
                stationary=stationary,
            )
        return found

    def _observe(self, returns: Returns, h: Tensor, q: Tensor, nu: Tensor) -> None:
        def draw(mean: Tensor, h: Tensor, q: Tensor, nu: Tensor, size: Tensor) -> Tensor:
            first, other = pm.Normal.dist(shape=q.shape), pm.Normal.dist(shape=q.shape)
            errors = pt.stack([first, first * pt.tanh(q / 2) + other / pt.cosh(q / 2)], axis=1)
            scale = sv.random_mixing_scale(self.errors, nu, q.shape[0])
            return mean + pt.exp(h / 2) * errors * scale[:, None]

        def logp(y: Tensor, mean: Tensor, h: Tensor, q: Tensor, nu: Tensor) -> Tensor:
            density = Density(pair_logp, [1, 2, 1, 1], tail_offset(self.errors), skip=2)
            return density(y, mean, h, q, nu)[0]

        pm.CustomDist(
            "y",
            inputs.data("mean", _means(returns)),
            inputs.on_every_date(h),
            inputs.on_every_date(q),
            nu,
            dist=draw,
            logp=logp,
            signature="(k),(k),(),()->(k)",
            class_name="ReturnPair",
            observed=inputs.observed(returns),
            dims=("time", "series"),
        )

    def _sampled_paths(self, draws: xr.Dataset, rng: np.random.Generator) -> dict[str, xr.Variable]:
        if self.correlation != "dynamic":
            return {}
        return {"q": xr.Variable(draws["rho_t"].dims, 2 * np.arctanh(draws["rho_t"].values))}

    def _tables(self, p: Values) -> tuple[Floats, Floats]:
        """The laws of h and of q; the second is empty unless the correlation is dynamic."""
        stationary = self.start == "stationary"
        law = np.hstack([p["mu"], p["sigma"], p["phi"], p.get("phi21", 0), p.get("phi12", 0)])
        h_table, q_table = var_table(law.astype(complex), stationary), np.empty((0, 3), complex)
        if self.correlation == "dynamic":
            q_table = ar_table(
                np.array([p["psi0"], p["sigma_rho"], p["psi1"]], complex), 1, stationary
            )
        return h_table.real.copy(), q_table.real.copy()

    def _check(self, p: Values) -> None:
        if np.isnan(self._tables(p)[0]).any():
            raise SpecificationError(
                "With these phi, phi21 and phi12 the log-variances are not stationary. "
                "Change them, or pass start='innovation'."
            )

    def _simulate(self, p: Values, x: Floats, rng: np.random.Generator) -> dict[str, Floats]:
        (h_table, q_table), n = self._tables(p), int(x.shape[1])
        paths = {"h": path_from_shocks(h_table, rng.standard_normal((n, 2)), 2)}
        if q_table.size:
            paths["rho_t"] = np.tanh(path_from_shocks(q_table, rng.standard_normal(n), 1) / 2)
        rho = paths.get("rho_t", p.get("rho", 0.0))
        first, other = rng.standard_normal((2, n))
        errors = np.column_stack([first, rho * first + np.sqrt(1 - rho**2) * other])
        scale = sv.mixing_scale(self.errors, nu_of(p), n, rng)
        return {"y": np.exp(paths["h"] / 2) * errors * scale[:, None], **paths}

    def _filter(
        self,
        returns: Returns,
        p: Values,
        particles: np.ndarray,
        rng: np.random.Generator,
        moments: Floats = sv.NO_MOMENTS,
    ) -> Floats:
        if self._exact_filter and not moments.size:  # two separate series
            laws, plain = zip(p["mu"], p["phi"], p["sigma"], strict=True), (0.0, np.inf, 0.0)
            return np.add(
                *(
                    grid_filter(y.copy(), law, self.start == "stationary", plain, 1, moments)
                    for y, law in zip(_centred(returns).T, laws, strict=True)
                )
            )
        errors = 2 * math.atanh(p.get("rho", 0.0)), nu_of(p), tail_offset(self.errors)
        paths = self._sites(returns)[: 1 + (self.correlation == "dynamic")]
        ahead = returns.derived(("tilts", self._key), lambda: tilts(*paths))  # type: ignore[arg-type]
        noise = *randomness(rng, particles, shocks=3), ahead
        return pair_filter(_centred(returns), *self._tables(p), *errors, particles, *noise, moments)

    def _forward(self, returns: Returns, points: Sequence[Values], end: bool) -> PairStep:
        return PairStep(
            _means(returns), points, [self._tables(p) for p in points], self.errors, end
        )

    def _residuals(self, returns: Returns, p: Values, rng: np.random.Generator) -> Floats:
        variance = np.empty((len(returns), 2))
        self._filter(returns, p, np.full(len(returns), sv.RESIDUAL_PARTICLES), rng, variance)
        return _centred(returns) / np.sqrt(variance)

    def _conditional(self, returns: Returns, p: Values) -> Floats:
        q = np.full(len(returns), 2 * np.arctanh(p.get("rho_t", p.get("rho", 0.0))))
        errors = nu_of(p), tail_offset(self.errors)
        return pair_logp(returns.values, _means(returns), p["h"], q, *errors)[0]

    def _correlation(self, returns: Returns, posterior: xr.Dataset) -> xr.DataArray:
        return posterior.get("rho_t", posterior.get("rho", 0 * posterior["mu"][..., 0]))

    def _covariance(self, returns: Returns, posterior: xr.Dataset) -> Floats:
        """Of the errors' scale matrix, which is proportional to their covariance."""
        sd = self._volatility(returns, posterior).values
        rho = np.atleast_3d(self._correlation(returns, posterior).values)
        cross, own = (rho * sd.prod(axis=-1)).mean(axis=(0, 1)), (sd**2).mean(axis=(0, 1))
        return np.array([[own[:, 0], cross], [cross, own[:, 1]]]).T

    def _constants(self, returns: Returns) -> xr.Dataset:
        return xr.Dataset({"mean": ("series", _means(returns))}, {"series": returns.names})

    def _advise(self, returns: Returns) -> None:
        super()._advise(returns)
        priors, typical = self._priors_on(returns, "mu"), typical_log_variance(_centred(returns))
        for name, prior, level in zip(returns.names, priors, typical, strict=True):
            sv.warn_if_off_scale(name, prior, level)


def _means(returns: Returns) -> Floats:
    return np.nanmean(returns.values, axis=0)


def _centred(returns: Returns) -> Floats:
    return returns.values - _means(returns)
