"""The result of fitting each member of a pool."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any, Literal, Self, cast

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesvol.backend.jit import Floats
from bayesvol.data.returns import Returns
from bayesvol.display.display import Display
from bayesvol.exceptions import SpecificationError
from bayesvol.families.pool.family import PoolFamily, data_for, joined
from bayesvol.inference.filtering.filtered import Filtered, Verdict, starting_points
from bayesvol.model.specification import Specification, record_of
from bayesvol.params.values import Values
from bayesvol.results import storage
from bayesvol.results.result import Criterion, Fitted, Recipe, Scoring, contents_of


@dataclass(frozen=True, eq=False, repr=False)
class PoolFit(Fitted):
    """The fits of the members of a `bv.Pool`, which forecast as one mixture.

    Forecasts, VaR and ES are those of the mixture. Within the sample, `volatility` and `residuals`
    are the weighted means of the members'.

    Attributes
    ----------
    members
        Each member's own fit, by name.

    Examples
    --------
    >>> y = bv.datasets.load("sp500").loc["2017":]
    >>> fit = bv.Pool({"garch": bv.GARCH(), "gjr": bv.GARCH(leverage=True)}).estimate(y)
    >>> fit.members["gjr"].title, fit.converged
    ('GJR-GARCH(1,1) with normal errors', True)
    """

    model: Specification
    returns: Returns
    members: Mapping[str, Fitted]

    @classmethod
    def from_file(
        cls, model: Specification, saved: storage.Saved, restore: Callable[[storage.Saved], Fitted]
    ) -> Self:
        """Return the fit that `save` wrote. `restore` opens one member.

        :meta private:
        """
        family = cast(PoolFamily, model.family)
        members = {}
        for i, (name, member) in enumerate(zip(family.names, family.members, strict=True)):
            tree = cast(xr.DataTree, saved.tree[f"member{i}"]).copy()
            data = data_for(member, saved.returns)
            members[name] = restore(
                storage.Saved(tree, data, saved.record["members"][i], saved.format)
            )
        return cls(model, saved.returns, members)

    @property
    def title(self) -> str:
        """The title of the pool."""
        return self.model.title

    @property
    def converged(self) -> bool:
        """Whether every member has converged."""
        return all(fit.converged for fit in self.members.values())

    @property
    def notes(self) -> list[str]:
        """The members' notes."""
        return self._by_member(lambda fit: fit.notes)

    @property
    def problems(self) -> list[str]:
        return self._by_member(lambda fit: fit.problems)

    @property
    def doubts(self) -> list[str]:
        return self._by_member(lambda fit: fit.doubts)

    @property
    def messages(self) -> list[str]:
        return self._by_member(lambda fit: fit.messages)

    @property
    def heading(self) -> str:
        return self._fitted_to(len(self.scored_dates))

    @property
    def provenance(self) -> str:
        return "; ".join(dict.fromkeys(fit.provenance for fit in self.members.values()))

    @property
    def recipe(self) -> Recipe:
        """The pool, with the method and those options that all of its members have in common."""
        first, *others = (fit.recipe for fit in self.members.values())
        options = {
            name: value
            for name, value in first.options.items()
            if all(other.options.get(name) == value for other in others)
        }
        return Recipe(self.model, first.method, options)

    @property
    def fitted_lags(self) -> int:
        return max(fit.fitted_lags for fit in self.members.values())

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """The weighted mean of the members' standardised one-step forecast errors."""
        return self._averaged([fit.residuals for fit in self.members.values()])

    def summary(self) -> pd.DataFrame:
        """Return the members' summaries in one table, with rows such as "sv: phi"."""
        return self._stacked(lambda fit: fit.summary())

    def shown_summary(self) -> pd.DataFrame:
        return self._stacked(lambda fit: fit.shown_summary())

    def intervals(self, prob: float = 0.95) -> pd.DataFrame:
        return self._stacked(lambda fit: fit.intervals(prob))

    def volatility(
        self, *, kind: Literal["smoothed", "filtered"] = "smoothed", annualize: bool | float = False
    ) -> pd.DataFrame:
        """Return the weighted mean of the members' volatilities, in the data's unit.

        `kind` and `annualize` are as for a member's fit.
        """
        tables = [fit.volatility(kind=kind, annualize=annualize) for fit in self.members.values()]
        return self._averaged([x["mean"] if x.columns.nlevels > 1 else x for x in tables])

    def band(self, of: Literal["volatility", "correlation"], prob: float = 0.95) -> pd.DataFrame:
        medians = [fit.band(of, prob)["median"] for fit in self.members.values()]
        return pd.concat({"median": self._averaged(medians)}, axis="columns")

    def covariance_path(self) -> tuple[pd.Index, Floats]:
        volatility = self.volatility()
        return volatility.index, volatility.to_numpy()[:, :, None] ** 2

    def criterion(self, name: str, scoring: Scoring) -> Criterion:
        """Return the criterion of the mixture of the members' pointwise predictive densities."""
        if scoring.ic == "marginal" or scoring.likelihood == "conditional":
            raise SpecificationError(
                f"{name!r} is a pool, which has no marginal or conditional likelihood."
            )
        parts = [fit.criterion(f"{name}: {key}", scoring) for key, fit in self.members.items()]
        weights = np.array(self._weights)
        shapes = [part.pareto_k for part in parts if part.pareto_k is not None]
        return Criterion(
            elpd=special.logsumexp([part.elpd for part in parts], axis=0, b=weights[:, None]),
            parameters=float(weights @ [part.parameters for part in parts]),
            error=float(np.linalg.norm(weights * [part.error for part in parts])),
            pareto_k=np.max(shapes, axis=0) if shapes else None,
            draws=min((part.draws for part in parts if part.draws), default=0),
            stand_in=parts[0].stand_in,
        )

    def points(self, most: int) -> list[Values]:
        return joined([fit.points(most) for fit in self.members.values()])

    def state(self) -> Filtered:
        return self._state

    def uncertain_state(self, seed: int) -> Filtered:
        return self._pooled([fit.uncertain_state(seed) for fit in self.members.values()])

    def save(self, path: str | PathLike[str]) -> None:
        trees, records = zip(*map(contents_of, self.members.values()), strict=True)
        groups = {f"member{i}": tree for i, tree in enumerate(trees)}
        tree = xr.DataTree.from_dict(storage.data_groups(self.returns) | groups)
        record = {"result": "pool", "model": record_of(self.model), "members": records}
        storage.write(path, tree, self.returns, record)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the cached state, which is large."""
        return {name: value for name, value in vars(self).items() if name != "_state"}

    def _display(self) -> Display:
        verdict = "Every member has converged." if self.converged else "A member has not converged."
        warnings = self.doubts if self.converged else self.problems
        notes = [note for note in self.notes if note not in warnings]
        tables = [self.shown_summary()]
        equations = self.model.equations()
        return Display(self.heading, warnings, verdict, equations, tables, notes + self._unit_notes)

    @cached_property
    def _state(self) -> Filtered:
        return self._pooled([fit.state() for fit in self.members.values()])

    def _pooled(self, states: Sequence[Filtered]) -> Filtered:
        """Return the pool's state, given each member's at the end of the sample."""
        named = list(zip(self.members, states, strict=True))
        notes = [f"{name}: {text}" for name, state in named for text in state.notes]
        warnings = [f"{name}: {text}" for name, state in named for text in state.doubts]
        verdict = Verdict(self.title, self.recipe, self.converged, notes, warnings)
        return Filtered.after(self, verdict, joined(list(map(starting_points, states))))

    @property
    def _weights(self) -> tuple[float, ...]:
        return cast(PoolFamily, self.model.family).weights

    def _by_member(self, texts: Callable[[Fitted], Sequence[str]]) -> list[str]:
        return [f"{name}: {text}" for name, fit in self.members.items() for text in texts(fit)]

    def _stacked(self, table: Callable[[Fitted], pd.DataFrame]) -> pd.DataFrame:
        members = self.members.items()
        return pd.concat([table(fit).add_prefix(f"{name}: ", axis=0) for name, fit in members])

    def _averaged(self, tables: Sequence[Any]) -> pd.DataFrame:
        """Return the weighted mean of the members' tables, on the dates that all of them have."""
        dates = self.scored_dates
        terms = [w * x.reindex(dates) for w, x in zip(self._weights, tables, strict=True)]
        return sum(terms[1:], terms[0])
