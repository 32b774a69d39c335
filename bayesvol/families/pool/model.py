"""The public class `bv.Pool`."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from bayesvol.data.frames import SeriesLike
from bayesvol.data.returns import Returns, Zeros
from bayesvol.exceptions import BayesvolError, SpecificationError, collected, warn
from bayesvol.families.garch.model import GARCH
from bayesvol.families.har.model import HAR
from bayesvol.families.pool.family import PoolFamily, data_for
from bayesvol.families.pool.fit import PoolFit
from bayesvol.families.sv.model import SV
from bayesvol.fitting.facade import BayesianModel
from bayesvol.fitting.own_family import restore
from bayesvol.model.checks import checked_data
from bayesvol.model.specification import Specification
from bayesvol.options import flag, positive
from bayesvol.registry import register
from bayesvol.results.naming import named
from bayesvol.results.result import Fitted

_ADVICE = "Pass a dict or a list of models, such as {'sv': bv.SV(), 'garch': bv.GARCH()}."


@register
@dataclass(frozen=True, eq=False, repr=False)
class Pool(Specification):
    """A linear pool: a mixture, with fixed weights, of the forecasts of several univariate models.

    ::

        p(y_t | past) = sum weight_k p_k(y_t | past)

    Each member is fitted and updated separately. A simulated path follows one member throughout.
    A realized variance goes to the members that take one, and regressors go to all of them.
    `bv.Pool.default` returns the recommended pool.

    Parameters
    ----------
    members
        Two or more models of one series, by name. In a list they are named by their titles.
    weights
        Positive weights, by name or in the order of the members, which are scaled to sum to 1. By
        default they are equal.

    Examples
    --------
    >>> pool = bv.Pool({"sv": bv.SV(), "garch": bv.GARCH()}, weights={"sv": 3, "garch": 1})
    >>> pool.title, dict(pool.weights)
    ('Pool of sv, garch', {'sv': 0.75, 'garch': 0.25})
    """

    members: Mapping[str, BayesianModel] | Sequence[BayesianModel]
    weights: Mapping[str, float] | Sequence[float] | None = None

    def __post_init__(self) -> None:
        members: Any = self.members
        if isinstance(members, Mapping):  # a saved file holds each member in its serialised form
            members = {k: restore(x) if isinstance(x, Mapping) else x for k, x in members.items()}
        members = named(members, lambda x: isinstance(x, BayesianModel), lambda x: x.title, _ADVICE)
        members = {str(name): member for name, member in members.items()}
        if len(members) < 2:
            raise SpecificationError(f"A pool needs two or more members. {_ADVICE}")
        for name, member in members.items():
            if member.family.traits.series != 1:
                raise SpecificationError(
                    f"{name!r} is a model of several series, and bv.Pool takes models of one. To "
                    "score a pool of such models, use the method pool of a backtest."
                )
        vars(self)["members"] = MappingProxyType(members)
        vars(self)["weights"] = MappingProxyType(_checked_weights(self.weights, list(members)))

    @classmethod
    def default(cls, realized: bool = False) -> Self:
        """Return the recommended pool for daily returns, whose members have equal weights.

        Parameters
        ----------
        realized
            Whether the pool is for returns with a realized variance, such as that of
            `bv.realized_variance`. It then forecasts much better.

        Returns
        -------
        Pool
            With a measure: HEAVY, SV with a dependent measure, and log-HAR. Without one: SV and
            TARCH. Every member has leverage and skewed errors.

        Examples
        --------
        >>> list(bv.Pool.default(realized=True).members)
        ['heavy', 'sv', 'har']
        """
        if not flag("realized", realized):
            sv = SV(leverage=True, errors="skew-t")
            return cls({"sv": sv, "tarch": GARCH(variance="tarch", leverage=True, errors="skew-t")})
        return cls(
            {
                "heavy": GARCH(variance="heavy", errors="skew-t"),
                "sv": SV(leverage=True, errors="skew-t", realized="dependent"),
                "har": HAR(log=True, leverage=True, errors="skew-ged"),
            }
        )

    def fit(
        self,
        y: SeriesLike,
        *,
        x: SeriesLike = None,
        variance_x: SeriesLike = None,
        realized: SeriesLike = None,
        draws: int | None = None,
        chains: int = 4,
        seed: int | None = None,
        progress: bool = True,
        tune: int | None = None,
        target_accept: float | None = None,
        cores: int | None = None,
        zeros: Zeros = "keep",
        method: str = "nuts",
        paths: int | None = 0,
    ) -> PoolFit:
        """Sample the posterior of each member in turn.

        Parameters
        ----------
        y, x, variance_x, realized
            The returns and their covariates, as for a member's `fit`.
        draws, chains, seed, progress, tune, target_accept, cores, zeros, method
            The options of a member's `fit`, which apply to every member.
        paths
            As for a member's `fit`. The default of 0 is enough for forecasts and plots, and keeps
            a saved pool small. None keeps every draw of the time-indexed variables.

        Returns
        -------
        PoolFit
            The members' fits, which `bv.forecast` and `bv.risk` treat as one.

        Examples
        --------
        >>> y = bv.datasets.load("sp500").loc["2017":]
        >>> pool = bv.Pool({"sv": bv.SV(), "garch": bv.GARCH()})
        >>> list(pool.fit(y, seed=1, progress=False).members)
        ['sv', 'garch']
        """
        data = checked_data(self, y, zeros=zeros, x=x, variance_x=variance_x, realized=realized)
        options: dict[str, Any] = {
            "draws": draws,
            "chains": chains,
            "seed": secrets.randbits(32) if seed is None else seed,
            "progress": progress,
            "tune": tune,
            "target_accept": target_accept,
            "cores": cores,
            "method": method,
            "paths": paths,
        }
        return self._fitted(data, lambda member, y, **tables: member.fit(y, **tables, **options))

    def estimate(
        self,
        y: SeriesLike,
        *,
        x: SeriesLike = None,
        variance_x: SeriesLike = None,
        realized: SeriesLike = None,
    ) -> PoolFit:
        """Make a classical fit of each member. None of them may have a latent state."""
        for name, member in self._members.items():
            if member.family.traits.latent_paths:
                raise SpecificationError(
                    f"The member {name!r} has a latent state, so the pool has no classical fit. "
                    "Use its method fit."
                )
        data = checked_data(self, y, x=x, variance_x=variance_x, realized=realized)
        return self._fitted(data, lambda member, y, **tables: member.estimate(y, **tables))

    def _fitted(self, data: Returns, fit: Callable[..., Fitted]) -> PoolFit:
        """Fit each member. Its errors name it, and a warning on the data is issued only once."""
        fits = {}
        issued = set()
        for name, member in self._members.items():
            try:
                with collected() as caught:
                    fits[name] = fit(member, data.frame, **data_for(member.family, data).covariates)
            except BayesvolError as error:
                raise type(error)(f"The member {name!r} could not be fitted. {error}") from error
            for warning in caught:
                if str(warning) not in issued:
                    issued.add(str(warning))
                    warn(str(warning), type(warning))
        return PoolFit(self, data, fits)

    @property
    def _members(self) -> dict[str, BayesianModel]:
        return dict(self.members)  # type: ignore[arg-type]

    def _make_family(self) -> PoolFamily:
        families = tuple(member.family for member in self._members.values())
        weights = tuple(self.weights.values())  # type: ignore[union-attr]
        return PoolFamily(tuple(self._members), families, weights)


def _checked_weights(weights: Any, names: list[str]) -> dict[str, float]:
    """Return the weights by name, scaled to sum to 1."""
    if weights is None:
        return dict.fromkeys(names, 1 / len(names))
    if hasattr(weights, "items"):
        by_name = {str(name): weight for name, weight in weights.items()}
        weights = [by_name[name] for name in names] if set(by_name) == set(names) else []
    if np.shape(weights) != (len(names),):
        raise SpecificationError(f"weights needs one number for each of {', '.join(names)}.")
    values = np.array([positive("weights", weight) for weight in weights])
    total = values.sum()
    # Weights that already sum to 1 are kept exactly, so that a saved pool equals its original.
    return dict(
        zip(names, (values if abs(total - 1) < 1e-12 else values / total).tolist(), strict=True)
    )
