"""The PyMC model of DCC.

Each margin is added as `bv.GARCH` would add it, with a prefix on its variables' names. The
sampler's model stacks the margins, so that one compilation serves any number of series. Stacking is
not possible if their priors differ in kind or their fixed values differ, which happens only if a
prior is given as a list with an entry for each series.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesvol.backend.graphs.ops import Density, Tensor, WithAdjoint
from bayesvol.backend.jit import Floats
from bayesvol.components.distributions.normal import NORMAL
from bayesvol.components.means.sample import centred
from bayesvol.data.returns import Returns, columns_of
from bayesvol.families.dcc import density, kernels
from bayesvol.families.dcc.definition import STACKED, WEIGHTS, DCCDefinition, prefix_of
from bayesvol.families.dcc.second_stage import target_of
from bayesvol.families.garch import graph as garch_graph
from bayesvol.families.garch.definition import GARCHDefinition
from bayesvol.families.garch.reparameterisations import reparameterisations
from bayesvol.families.garch.sample import presample_level
from bayesvol.inference.graphs import inputs
from bayesvol.inference.graphs.parameters import add_variables, add_within, variables_of
from bayesvol.inference.graphs.variables import Stacked, Variable
from bayesvol.model.contract import BoundModel
from bayesvol.model.graph import Graph, Reparameterisation, Tensors
from bayesvol.params.values import Values


class _Margin(NamedTuple):
    """The model of one series, or of all of them stacked, under the priors that apply."""

    prefix: str
    family: GARCHDefinition
    returns: Returns
    variables: dict[str, Variable]

    @property
    def columns(self) -> list[Returns]:
        return columns_of(self.returns) if self.prefix == STACKED else [self.returns]

    def joined(self, each: list[Any]) -> Floats:
        """Combine one value for each of the `columns` into the shape of the margin's variables."""
        return np.array(each if self.prefix == STACKED else each[0])

    def prefixed(self, each: list[Values]) -> Values:
        """Return the `joined` values, under the names of the margin's variables."""
        return {self.prefix + name: self.joined([x[name] for x in each]) for name in each[0]}


def _margins(bound: BoundModel[DCCDefinition]) -> list[_Margin]:
    """Return the margins for the current PyMC model: stacked if possible, otherwise by series."""
    if inputs.is_for_sampler() and pm.modelcontext(None).is_built_in:
        margins = _each_margin(bound, lambda _: STACKED)
        members = {name: [x.variables[name] for x in margins] for name in margins[0].variables}
        if all(map(Stacked.alike, members.values())):
            variables: dict[str, Variable] = {k: Stacked(x) for k, x in members.items()}
            return [_Margin(STACKED, margins[0].family, bound.data, variables)]
    return _each_margin(bound, prefix_of)


def _each_margin(bound: BoundModel[DCCDefinition], prefixes: Callable[[int], str]) -> list[_Margin]:
    family = bound.family

    def of_series(i: int, column: Returns) -> _Margin:
        variables = {}
        priors = {name: x for name, x in family.margin.priors.items() if name != "nu"}
        for parameter in family.own_parameters:
            entries = bound.priors[parameter.name][i * parameter.size : (i + 1) * parameter.size]
            if parameter.name in family.priors:
                priors[parameter.name] = entries if parameter.size > 1 else entries[0]
            renamed = replace(parameter, name=prefixes(i) + parameter.name)
            variables[parameter.name] = Variable(renamed, entries)
        margin = replace(family.margin, distribution=NORMAL, priors=priors)  # nu is shared
        return _Margin(prefixes(i), margin, column, variables)

    return [of_series(i, column) for i, column in enumerate(columns_of(bound.data))]


def build(bound: BoundModel[DCCDefinition]) -> Graph:
    """Add the parameters and the observed `y`."""
    family = bound.family
    margins = _margins(bound)
    joint = {k: x for k, x in variables_of(bound).items() if k not in margins[0].variables}
    p = add_variables({name: x for name, x in joint.items() if name not in WEIGHTS})
    weight_of_falls = Density(kernels.weight_of_falls, [0, 1])(p["dcc_rho"])[0]
    p |= add_within(family.weight_limits(weight_of_falls), joint, p)
    margin_tensors = [_add_margin(margin) for margin in margins]
    for parameter in bound.parameters:
        if (name := parameter.name) not in p:
            tensors = [x[name] for x in margin_tensors]
            value = tensors[0].T if margins[0].prefix == STACKED else pt.stack(tensors)
            p[name] = pm.Deterministic(name, value, dims=parameter.dims)
    _observe(family, bound.data, p)

    def of_margins(model: pm.Model) -> dict[str, Reparameterisation]:
        by_margin = [reparameterisations(x.family, x.returns, model, x.prefix) for x in margins]
        return {name: change for changes in by_margin for name, change in changes.items()}

    variables = joint | {x.name: x for margin in margins for x in margin.variables.values()}
    return Graph(*_initial_values(bound.data, margins), of_margins, variables=variables)


def _add_margin(margin: _Margin) -> Tensors:
    levels = margin.joined([margin.family.typical_level(column) for column in margin.columns])
    level = inputs.data(f"{margin.prefix}typical_level", levels)
    rescale = partial(margin.family.in_unit, log_variance=level)
    return add_variables(margin.variables, margin.family.prior_limits, rescale=rescale)


def _observe(family: DCCDefinition, returns: Returns, p: Tensors) -> None:
    """Add the observed `y`.

    Its distribution takes the scalar parameters as a vector, the margins' parameters as a matrix
    with a row for each series, the correlations, and the presample variances.
    """
    shape_names = [x.name for x in family.distribution.parameters()]
    slices = family.own_slices
    is_ragged = np.isnan(returns.values).any()

    def draw(*arguments: Any) -> Floats:
        *parameters, _, rng, size = arguments
        scalars, table, rho = _without_batch(*parameters)
        values = dict(zip([*WEIGHTS, *shape_names], scalars, strict=True)) | {"dcc_rho": rho}
        for x in family.own_parameters:
            values[x.name] = table[:, slices[x.name]].reshape(-1, *x.shape)
        if not np.isfinite(family.log_prior_weight(values)):
            return np.full((*size, len(table)), np.nan)
        return family.simulate(values, np.empty((0, size[-1])), rng)["y"]

    def logp(y: Tensor, *arguments: Tensor) -> Tensor:
        scalars, table, rho, levels = _without_batch(*arguments)
        margin_params = {name: table[:, span] for name, span in slices.items()}
        if is_ragged:
            z, log_sd = _on_own_calendars(family, y, margin_params, levels, len(returns.names))
        else:
            paths = garch_graph.paths_by_series(family.margin, y.T, margin_params, levels)
            e, h = (path[:, family.traits.lags :] for path in paths)
            z = (e / pt.sqrt(h)).T
            log_sd = pt.log(h).sum(axis=0) / 2
        every = range(4)
        terms_of = WithAdjoint(
            density.pointwise, 1, adjoint=density.weighted_gradient, reads=every, varying=every
        )
        weights = scalars[: len(WEIGHTS)]
        shape = scalars[len(WEIGHTS) :]
        terms = terms_of(z, rho, weights, shape) - log_sd
        return pt.concatenate([pt.zeros(family.traits.lags), terms])

    columns = [p[x.name] if x.shape else p[x.name][:, None] for x in family.own_parameters]
    levels = [presample_level(family.margin, column) for column in columns_of(returns)]
    pm.CustomDist(
        "y",
        pt.stack([p.get(name, np.float64(0)) for name in (*WEIGHTS, *shape_names)]),
        pt.concatenate(columns, axis=1),
        p["dcc_rho"],
        inputs.data("presample_levels", levels),
        random=draw,
        logp=logp,
        signature="(s),(k,m),(r),(k)->(k)",
        class_name=f"RaggedReturns{len(returns.names)}" if is_ragged else "Returns",
        observed=inputs.observed(returns),
        dims=("time", "series"),
    )


def _on_own_calendars(
    family: DCCDefinition, y: Tensor, params: Tensors, levels: Tensor, series: int
) -> tuple[Tensor, Tensor]:
    """Return the standardised residuals, with NaN at gaps, and each date's summed log volatility.

    The series differ in length, so each needs its own call of the kernels.
    """
    lags = family.traits.lags
    zeros = pt.zeros(y.shape[:1])
    columns = []
    log_sd = zeros
    for i in range(series):
        (rows,) = pt.nonzero(~pt.isnan(y[:, i]))
        own = {name: table[i : i + 1] for name, table in params.items()}
        paths = garch_graph.paths_by_series(family.margin, y[rows, i][None], own, levels[i : i + 1])
        e, h = (path[0, lags:] for path in paths)
        columns.append(pt.full_like(zeros, np.nan)[rows[lags:]].set(e / pt.sqrt(h)))
        log_sd = log_sd[rows[lags:]].inc(pt.log(h) / 2)
    return pt.stack(columns, axis=1)[lags:], log_sd[lags:]


def _without_batch(*arguments: Any) -> list[Any]:
    """Drop the axes of length 1 that PyMC puts before the arguments of the distribution of `y`."""
    ranks = 1, 2, 1, 1
    return [x[(0,) * (x.ndim - rank)] for x, rank in zip(arguments, ranks, strict=False)]


def _initial_values(returns: Returns, margins: list[_Margin]) -> tuple[Values, Values]:
    rho = 0.98 * target_of(centred(returns))
    joint = {"dcc_a": 0.02, "dcc_g": 0.005, "dcc_b": 0.9, "nu": 8.0, "dcc_rho": rho}
    values: Values = {name: np.asarray(x) for name, x in joint.items()}
    scales: Values = {}
    for margin in margins:
        by_series = [garch_graph.initial_values(margin.family.bound_to(x)) for x in margin.columns]
        values |= margin.prefixed([pair[0] for pair in by_series])
        scales |= margin.prefixed([pair[1] for pair in by_series])
    return values, scales
