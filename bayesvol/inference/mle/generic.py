"""Maximum likelihood for any family without latent paths, from its log-likelihood alone."""

from functools import partial
from typing import Any

import numpy as np

from bayesvol.backend.jit import Floats
from bayesvol.backend.parallel import interruptible
from bayesvol.data.returns import Returns
from bayesvol.exceptions import DataError, SpecificationError
from bayesvol.inference.mle.box import Box
from bayesvol.inference.mle.estimate import Estimate
from bayesvol.inference.mle.likelihood import Likelihood, differenced
from bayesvol.inference.mle.optimise import maximise
from bayesvol.inference.mle.standard_errors import inference
from bayesvol.model.abilities import MaximumLikelihood
from bayesvol.model.checks import checked_values, refuse_priors
from bayesvol.model.contract import BoundModel
from bayesvol.model.specification import Specification
from bayesvol.params.constraints import Limits
from bayesvol.params.labels import element_labels, labels_of
from bayesvol.params.values import Values

_STEP = 1e-5  # for central differences, in coordinates of order one
_SCALING_ROUNDS = 3


class GenericEstimate(Estimate):
    """A fit by maximum likelihood of a family from `bv.extend`."""


@np.errstate(all="ignore")
def _terms(bound: BoundModel[Any], box: Box, x: Floats) -> Floats:
    """Return the log-likelihood of each observation; NaN if a constraint is violated."""
    values = box.by_name(x)
    scored = bound.scored
    others = [each for each in bound.family.constraints if not isinstance(each, Limits)]
    if any(constraint.violation(values) for constraint in others):
        return np.full(scored.sum(), np.nan)
    return bound.log_likelihood(values)[scored]


def _scaled_box(bound: BoundModel[Any], start: Values) -> Box:
    """Return coordinates in which a unit is a bounded range, or moves a typical term by about 1."""
    box = Box(bound, start, {}, {})
    x = box.unscaled(start)
    units = np.where(x == 0, 1.0, np.abs(x))
    for _ in range(_SCALING_ROUNDS):
        box.set_units(units)
        terms = partial(_terms, bound, box)
        scores = differenced(terms, box.lower, box.upper, x / units, step=_STEP)[1]
        sizes = np.sqrt(np.mean(scores**2, axis=1))
        units = units / np.where(sizes > 0, sizes, 1.0)
    widths = box.ranges[1] - box.ranges[0]
    box.set_units(np.where(np.isfinite(widths), widths, units))
    return box


@interruptible
def estimate(model: Specification, data: Returns) -> GenericEstimate:
    """Fit `model` to its validated `data` by maximum likelihood."""
    bound = model.family.bound_to(data)
    if not isinstance(bound, MaximumLikelihood) or model.family.traits.latent_paths:
        raise SpecificationError(f"{model.title} has no classical fit. Use its method fit.")
    refuse_priors(model.family)
    bound.advise()
    starts = [checked_values(model, start, labels_of(data)) for start in bound.starts()]
    box = _scaled_box(bound, starts[0])
    limits = box.lower, box.upper
    terms = partial(differenced, partial(_terms, bound, box), *limits, step=_STEP)
    likelihood = Likelihood(terms, *limits)
    maximum = maximise(likelihood, [box.coordinates(start) for start in starts])
    if maximum.loglik == -np.inf:
        raise DataError(
            f"The log-likelihood of {model.title} is not finite at any of its initial values."
        )
    remarks = box.on_bounds(*likelihood.bounds_reached(maximum.x))
    labels = element_labels(bound.parameters, labels_of(data))
    results = inference(likelihood, maximum, labels, box.values, remarks=remarks)
    return GenericEstimate.announced(model.title, model, data, results, box.by_name(maximum.x))
