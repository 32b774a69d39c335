"""A model's parameters: their ranges and their priors."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.data.returns import Returns
from bayesvol.exceptions import SpecificationError
from bayesvol.kernels.polynomials import to_partial
from bayesvol.params.priors import Bounds, Entry, Prior, Priors

REAL: Bounds = (-math.inf, math.inf)
POSITIVE: Bounds = (0.0, math.inf)
CORRELATION: Bounds = (-1.0, 1.0)


class DataShape(NamedTuple):
    """The dimensions of the data, on which the sizes of a family's parameters may depend.

    Attributes
    ----------
    series, regressors, variance_regressors
        The number of series, and of regressors in the mean and in the variance.

    Examples
    --------
    >>> shape = bv.extend.DataShape(regressors=2)
    >>> [(p.name, p.size) for p in bv.GARCH(0, 0).family.parameters(shape)]
    [('const', 1), ('coef', 2), ('omega', 1)]
    """

    series: int = 1
    regressors: int = 0
    variance_regressors: int = 0


@dataclass(frozen=True)
class ScaledPrior:
    """A default prior that scales with the data, so that a fit does not depend on their unit.

    Parameters
    ----------
    text
        The description of the prior in a printed model.
    make
        A function of the `Returns` that gives a prior for each element of the parameter.

    Examples
    --------
    >>> def around_zero(data):
    ...     return [bv.Prior("Normal", mu=0, sigma=data.values.std())]
    >>> print(bv.extend.ScaledPrior("Normal(mu=0, sigma=sd(y))", around_zero))
    Normal(mu=0, sigma=sd(y))
    """

    text: str
    make: Callable[[Returns], Sequence[Prior]]

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class ByLevel:
    """A default prior that depends on the log of the mean equation's typical squared residual."""

    text: str
    make: Callable[[float], Prior]

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Parameter:
    """One parameter of an error distribution or a variance recursion.

    Parameters
    ----------
    name
        The parameter's name in summaries, `priors=` and `params`.
    bounds
        The lower and the upper limit of the parameter. Either may be infinite.
    default
        The prior to use unless the user specifies another.
    dim, size
        For a vector: the name of its dimension, which ends in "_lag" for lags, and its length.
    closed
        Whether the parameter may equal its lower bound.

    Examples
    --------
    >>> alpha = bv.Parameter("alpha", (0, 1), bv.Prior("Beta", alpha=1, beta=3), closed=True)
    >>> alpha.span
    '0 < alpha < 1'
    """

    name: str
    bounds: Bounds
    default: Prior | tuple[Prior, ...] | ScaledPrior | ByLevel
    dim: str | None = None
    size: int = 1
    closed: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return () if self.dim is None else (self.size,)

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of the parameter's dimensions."""
        return () if self.dim is None else (self.dim,)

    @property
    def labels(self) -> list[str]:
        """A name for each element: plain for a scalar, and numbered from 1 for a vector."""
        if self.dim is None:
            return [self.name]
        return [f"{self.name}[{i + 1}]" for i in range(self.size)]

    @property
    def span(self) -> str:
        """The parameter's range as text, such as "0 < alpha < 1"."""
        return f"{self.bounds[0]:g} < {self.name} < {self.bounds[1]:g}"

    @property
    def sign_of_partials(self) -> int:
        """The lag polynomial's sign if the priors are on partial autocorrelations, or else 0."""
        return 0

    @property
    def shrunk_by(self) -> list[str]:
        """The tightness of each element's prior, by name; empty if the parameter has none."""
        return []

    @property
    def note(self) -> str:
        """The text to append to the description of a prior."""
        return ", of the partial autocorrelation" if self.sign_of_partials else ""

    def given(self, priors: Priors) -> tuple[Entry, ...] | None:
        """Return the user's prior for each element, or None. Fixed values are range-checked."""
        if self.name not in priors:
            return None
        value = priors[self.name]
        entries = tuple(value) if isinstance(value, Sequence) else (value,) * self.size
        if len(entries) != self.size:
            raise SpecificationError(
                f"{self.name} has {self.size} element(s), but its list has {len(entries)} priors."
            )
        self._check_range([entry for entry in entries if not isinstance(entry, Prior)])
        return entries

    def entries(self, priors: Priors, returns: Returns) -> tuple[Entry, ...]:
        """Return the prior in force for each element."""
        if (user_entries := self.given(priors)) is not None:
            return user_entries
        if isinstance(self.default, ScaledPrior):
            return tuple(self.default.make(returns))
        if isinstance(self.default, ByLevel):
            raise TypeError(f"The family must say what level the prior of {self.name} follows.")
        return self.default if isinstance(self.default, tuple) else (self.default,) * self.size

    def value(self, params: Mapping[str, Any], priors: Priors) -> Floats:
        """Return the value in `params`, or else the fixed value. An absent `const` is 0."""
        fixed_values = self.given(priors)
        if self.name == "const" and self.name not in params and fixed_values is None:
            return np.zeros(self.shape)
        is_fixed = fixed_values and not any(isinstance(entry, Prior) for entry in fixed_values)
        if self.name not in params and not is_fixed:
            raise SpecificationError(f"params has no value for {self.name}.")
        supplied = params.get(self.name, fixed_values)
        try:
            values = np.broadcast_to(np.ravel(np.asarray(supplied, dtype=float)), self.size)
        except (TypeError, ValueError):
            raise SpecificationError(
                f"{self.name}={supplied!r} is not valid: it takes {self.size} number(s)."
            ) from None
        self._check_range(list(values))
        return values.reshape(self.shape).copy()

    def describe(self, priors: Priors) -> str:
        """Return a description of the prior as text."""
        entries = self.given(priors) or np.atleast_1d(np.array(self.default, object))
        texts = [f"fixed at {e:g}" if isinstance(e, float) else f"{e}{self.note}" for e in entries]
        return f"{self.name} ~ {'; '.join(texts if len(set(texts)) > 1 else texts[:1])}"

    def _check_range(self, values: Sequence[float]) -> None:
        lower, upper = self.bounds
        for value in values:
            if not (lower < value < upper or (self.closed and value == lower > -math.inf)):
                raise SpecificationError(f"{self.name}={value} is not valid: {self.span}.")


@dataclass(frozen=True)
class Constant(Parameter):
    """A scalar that one of the model's options, named in `option`, fixes at `fixed`."""

    fixed: float = 0.0
    option: str = ""

    def given(self, priors: Priors) -> tuple[Entry, ...]:
        if priors.get(self.name, self.fixed) != self.fixed:
            self._refuse()
        return (self.fixed,)

    def _check_range(self, values: Sequence[float]) -> None:
        if any(value != self.fixed for value in values):
            self._refuse()

    def _refuse(self) -> None:
        raise SpecificationError(
            f"{self.option} fixes {self.name} at {self.fixed:g}, so it takes no other value and no "
            "prior."
        )


@dataclass(frozen=True)
class Matrix(Parameter):
    """A matrix parameter whose `size` elements are stored row by row, with rows along `dim`."""

    column_dim: str = ""
    columns: int = 1

    @property
    def shape(self) -> tuple[int, ...]:
        return self.size // self.columns, self.columns

    @property
    def dims(self) -> tuple[str, ...]:
        return *super().dims, self.column_dim


@dataclass(frozen=True)
class Polynomial(Parameter):
    """The coefficients of a stationary (`sign` 1) or invertible (`sign` -1) lag polynomial.

    Priors are placed on its partial autocorrelations, which for one lag equal the coefficient.
    Fixed values are coefficients.
    """

    sign: int = 1

    @classmethod
    def of(cls, name: str, order: int, sign: int, first: Prior, later: Prior) -> list[Parameter]:
        """Return a list that holds the parameter, or an empty list if `order` is zero.

        `first` is the default prior of the first lag, and `later` is that of the other lags.
        """
        default = (first, *[later] * (order - 1))
        dim = f"{name}_lag" if order > 1 else None
        return [cls(name, CORRELATION, default, dim, order, sign=sign)] if order else []

    def given(self, priors: Priors) -> tuple[Entry, ...] | None:
        entries = super().given(priors)
        is_fixed = [not isinstance(entry, Prior) for entry in entries or ()]
        if any(is_fixed[:-1]) and not all(is_fixed):
            raise SpecificationError(
                f"Fix every lag of {self.name}, or only its last: the other priors lie on partial "
                "autocorrelations, which do not leave an earlier coefficient fixed."
            )
        return entries

    @property
    def sign_of_partials(self) -> int:
        return self.sign if self.size > 1 else 0

    def _check_range(self, values: Sequence[float]) -> None:
        if self.size == 1 or len(values) < self.size:
            super()._check_range(values)
        elif not (np.abs(to_partial(np.array(values), self.sign)) < 1).all():
            kind = "stationary" if self.sign == 1 else "invertible"
            raise SpecificationError(f"{self.name}={np.array(values).tolist()} is not {kind}.")


def lagged(name: str, order: int, bounds: Bounds, prior: Prior) -> list[Parameter]:
    """Return a list with the parameter for `order` lags: empty, one scalar, or one vector."""
    if not order:
        return []
    return [Parameter(name, bounds, prior, f"{name}_lag" if order > 1 else None, order, True)]


def sum_of_lags(weights: Any, order: int) -> Any:
    """Return the sum of a `lagged` parameter over its lags. Any later axis is kept."""
    return weights.sum(axis=0) if order > 1 else weights


def element_names(name: str, size: int) -> list[str]:
    """Return a name for each lag: plain for one lag, and indexed from 1 for more."""
    return [name] if size == 1 else [f"{name}[{i + 1}]" for i in range(size)]


def lag_terms(name: str, order: int, term: str) -> list[str]:
    """Return the terms of a lag polynomial in plain text."""
    weights = element_names(name, order)
    return [f"{weight} {term.format(lag)}" for lag, weight in enumerate(weights, 1)]
