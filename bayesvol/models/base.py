"""What every model family shares, and what each must supply."""

import json
import secrets
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from html import escape
from importlib.metadata import version
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayesvol.data.frames import SeriesLike
from bayesvol.data.series import Returns, Zeros, as_returns, check_fittable
from bayesvol.exceptions import ConvergenceWarning, SpecificationError, warn
from bayesvol.inference.fit import Fit
from bayesvol.inference.sampling import Problem, Settings, sample
from bayesvol.inference.storage import data_groups
from bayesvol.kernels.jit import Floats
from bayesvol.models.ops import Tensor
from bayesvol.models.parameters import Parameter, Values
from bayesvol.models.priors import Priors, decode, encode, frozen
from bayesvol.options import whole

FAMILIES: dict[str, type["Model"]] = {}
_LIBRARIES = ("bayesvol", "pymc", "pytensor", "nutpie", "arviz", "numba", "numpy")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model(ABC):
    """An immutable specification that holds no data.

    Attributes
    ----------
    priors
        By parameter name: a `Prior`, a number that pins it, or a list of these.
    source
        The citation of a published model.
    """

    priors: Priors = field(default_factory=dict)
    source: str = ""

    _series: ClassVar[int | None] = 1

    def __init_subclass__(cls) -> None:
        FAMILIES.setdefault(cls.__name__, cls)

    def __post_init__(self) -> None:
        object.__setattr__(self, "priors", frozen(self.priors))
        self._refuse_unknown(self.priors, "priors")
        for parameter in self._parameters():
            parameter.given(self.priors)

    # What a family supplies

    @property
    @abstractmethod
    def _title(self) -> str:
        """A short name."""

    @abstractmethod
    def _equations(self) -> list[str]:
        """The model in plain text, a line for each equation."""

    @abstractmethod
    def _parameters(self) -> list[Parameter]:
        """The parameters, in the order of the summary."""

    @abstractmethod
    def _graph(self, returns: Returns, p: Mapping[str, Tensor]) -> Values:
        """Add the paths and the observed `y` to the PyMC model; return rough parameter values."""

    @property
    @abstractmethod
    def _paths(self) -> list[str]:
        """The variables along `time` that a fit records."""

    @abstractmethod
    def _simulate(self, p: Values, n: int, rng: np.random.Generator) -> dict[str, Floats]:
        """`y` and the paths."""

    @abstractmethod
    def _filter(
        self, returns: Returns, p: Values, particles: np.ndarray, rng: np.random.Generator
    ) -> Floats:
        """ln p(y_t | past, p) for each date, with `particles[t]` particles if it is not exact."""

    @abstractmethod
    def _conditional(self, returns: Returns, p: Values) -> Floats:
        """ln p(y_t | paths, p) for each date; `p` holds the paths too."""

    @property
    def _exact_filter(self) -> bool:
        return False

    def _scored(self, returns: Returns) -> np.ndarray:
        """Whether each date has a term in the likelihood."""
        return ~np.isnan(returns.values).all(axis=1)

    def _constants(self, returns: Returns) -> xr.Dataset:
        """What the model estimates before sampling, to be recorded with the fit."""
        return xr.Dataset()

    def _volatility(self, posterior: xr.Dataset) -> xr.DataArray:
        return xr.apply_ufunc(np.exp, posterior["h"] / 2)

    def _check(self, p: Values) -> None:  # noqa: B027
        """Refuse values that are each in range but not valid together."""

    def _advise(self, returns: Returns) -> None:
        check_fittable(returns)

    # What users call

    def build(self, y: SeriesLike) -> pm.Model:
        """The PyMC model of `y`, to extend or to sample with `pm.sample`."""
        return self._problem(as_returns(y, series=self._series)).model

    def fit(
        self,
        y: SeriesLike,
        *,
        draws: int = 1000,
        chains: int = 4,
        seed: int | None = None,
        progress: bool = True,
        tune: int = 200,
        target_accept: float = 0.8,
        cores: int | None = None,
        zeros: Zeros = "keep",
    ) -> Fit:
        """Sample the posterior by NUTS.

        Parameters
        ----------
        y
            Returns, in any unit, with NaN at gaps.
        draws, tune
            Draws to keep, and warm-up draws to discard, in each chain.
        seed
            The same seed gives the same draws on the same machine, whatever `cores` is.
        target_accept
            Raise it towards 1 if draws diverge.
        zeros
            "gap" treats exact zeros as stale prices: they become gaps, and so does the return
            that follows them.

        Warns
        -----
        ConvergenceWarning
            If the fit has not converged. `fit.problems` keeps the advice.
        """
        seed = secrets.randbits(32) if seed is None else seed
        settings = Settings(draws, tune, chains, seed, target_accept)
        returns = as_returns(y, series=self._series, zeros=zeros)
        self._advise(returns)
        tree = sample(self._problem(returns), settings, cores=cores, progress=progress)
        priors = {p.name: p.entries(self.priors, returns) for p in self._parameters()}
        versions = {name: version(name) for name in _LIBRARIES}
        fit = Fit(self, self._labelled(tree, returns), priors, returns, settings, versions)
        if fit.problems:
            warn(f"{self._title} has not converged. {' '.join(fit.problems)}", ConvergenceWarning)
        return fit

    def simulate(
        self, params: Mapping[str, Any], n: int, seed: int | None = None
    ) -> pd.Series | pd.DataFrame:
        """`n` returns at `params`: a Series from a model of one series, else a DataFrame."""
        y = self.simulate_paths(params, n, seed)["y"].to_pandas()
        return y.rename_axis(columns=None) if y.ndim == 2 else y

    def simulate_paths(
        self, params: Mapping[str, Any], n: int, seed: int | None = None
    ) -> xr.Dataset:
        """The returns `y` that `simulate` gives, with the paths behind them."""
        n = whole("n", n, 1)
        arrays = self._simulate(self._values(params), n, np.random.default_rng(seed))
        paths = xr.Dataset({k: (("time", "series")[: x.ndim], x) for k, x in arrays.items()})
        if "series" in paths.dims:
            paths["series"] = [f"y{i + 1}" for i in range(paths.sizes["series"])]
        return paths.assign_coords(time=np.arange(n))

    def log_likelihood(
        self,
        y: SeriesLike,
        params: Mapping[str, Any],
        *,
        particles: int = 50_000,
        seed: int | None = 0,
    ) -> pd.Series:
        """ln p(y_t | past, params) with the latent paths integrated out, for each observed date.

        `particles` and `seed` matter only where the filter is not exact.
        """
        returns = as_returns(y, series=self._series)
        schedule = np.full(len(returns), whole("particles", particles, 2))
        logp = self._filter(returns, self._values(params), schedule, np.random.default_rng(seed))
        return pd.Series(logp, returns.index, name="log_likelihood")[self._scored(returns)]

    # Shared machinery

    def _coords(self, returns: Returns) -> dict[str, Any]:
        lags = {p.dim: range(1, p.size + 1) for p in self._parameters() if p.dim}
        return {**lags, "time": returns.index.rename("time"), "series": returns.names}

    def _problem(self, returns: Returns) -> Problem:
        parameters = self._parameters()
        with pm.Model(coords=self._coords(returns)) as model:
            variables = {p.name: p.variable(self.priors, returns) for p in parameters}
            guess = self._graph(returns, variables)
        start: Values = {}
        for p in parameters:
            start |= p.start(self.priors, returns, guess[p.name])
        return Problem(model, self._key, [*variables, *self._paths], start, {})

    def _labelled(self, tree: xr.DataTree, returns: Returns) -> xr.DataTree:
        """The sampler's groups under the user's dates and names, and the data beside them."""
        coords, groups = self._coords(returns), data_groups(returns)
        for name, node in tree.children.items():
            groups[name] = node.to_dataset().assign_coords(
                {dim: coords[dim] for dim in coords if dim in node.dims}
            )
        if not (scored := self._scored(returns)).all():
            groups["log_likelihood"] = groups["log_likelihood"].isel(time=scored)
        groups["log_likelihood"].attrs["likelihood"] = "conditional on the latent paths"
        if constants := groups.get("constant_data", xr.Dataset()).merge(self._constants(returns)):
            groups["constant_data"] = constants
        return xr.DataTree.from_dict(groups)

    def _values(self, params: Mapping[str, Any]) -> Values:
        self._refuse_unknown(params, "params")
        values = {p.name: p.value(params, self.priors) for p in self._parameters()}
        self._check(values)
        return values

    def _refuse_unknown(self, given: Mapping[str, Any], argument: str) -> None:
        known = [p.name for p in self._parameters()]
        for name in given.keys() - set(known):
            raise SpecificationError(
                f"{argument} names {name!r}, but {self._title} has only {', '.join(known)}."
            )

    def _describe(self, resolved: Mapping[str, Sequence[Any]] | None = None) -> dict[str, Any]:
        """Plain data, laid out like a catalogue file, with the priors of a fit if given."""
        options = {f.name: getattr(self, f.name) for f in fields(self)}
        priors, source = encode(options.pop("priors")), options.pop("source")
        record = {"family": type(self).__name__, "options": options, "priors": priors}
        return (
            record | {"source": source} | ({"fitted_priors": encode(resolved)} if resolved else {})
        )

    @property
    def _key(self) -> str:
        return json.dumps(self._describe() | {"source": ""}, sort_keys=True)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (self._describe(),)

    def _prior_lines(self) -> list[str]:
        lines = []
        for p in self._parameters():
            entries = p.given(self.priors) or [p.default]
            texts = [f"pinned at {e:g}" if isinstance(e, float) else str(e) for e in entries]
            lines.append(f"{p.name} ~ {'; '.join(texts if len(set(texts)) > 1 else texts[:1])}")
        return lines

    def __repr__(self) -> str:
        body = [*self._equations(), "", *self._prior_lines()]
        lines = [self._title, *(f"  {line}".rstrip() for line in body), self.source]
        return "\n".join(lines).rstrip()

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


def restore(record: Mapping[str, Any]) -> Model:
    """The model that a saved fit or a catalogue file describes."""
    family = FAMILIES.get(record.get("family", ""))
    if family is None:
        raise SpecificationError(
            f"The model family {record.get('family')!r} is not one of {', '.join(FAMILIES)}."
        )
    priors = decode(record.get("priors", {}))
    return family(**record.get("options", {}), priors=priors, source=record.get("source", ""))
