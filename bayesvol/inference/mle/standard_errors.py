"""Standard errors and convergence status at the maximum of a likelihood."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvol.backend.jit import Floats
from bayesvol.inference.mle.likelihood import Likelihood, Maximum, inverse_of, jacobian_of


class Inference(NamedTuple):
    """The estimates, covariance matrices and convergence status of a fit.

    Attributes
    ----------
    covariances
        The covariance matrices of `params`, by kind of standard error.
    doubts
        The notes that call for a warning.
    free
        The number of estimated parameters.
    """

    params: pd.Series
    covariances: dict[str, Floats]
    converged: bool
    notes: tuple[str, ...]
    doubts: tuple[str, ...]
    free: int


def inference(
    likelihood: Likelihood,
    maximum: Maximum,
    names: Sequence[str],
    natural: Callable[[Any], Any],
    doubts: Sequence[str] = (),
    baseline: float = -np.inf,
    remarks: Sequence[str] = (),
) -> Inference:
    """Return the estimates at `maximum`, with their covariance matrices.

    `natural` maps the optimiser's parameters to the reported ones, and must accept complex
    arguments. The covariances are transformed by the delta method. `baseline` is the log-likelihood
    under constant variance, which the maximum must not fall below. `doubts` and `remarks` are both
    added to the notes, but only `doubts` raise a warning.
    """
    free = maximum.tangent
    values = natural(maximum.x)
    jacobian = jacobian_of(natural, maximum.x)
    scores = free.T @ (likelihood.terms(maximum.x)[1] if maximum.scores is None else maximum.scores)
    # In a corner of the constraints, a coordinate may have no effect on the likelihood at all.
    has_effect = scores.any(axis=1)
    free = free[:, has_effect]
    scores = scores[has_effect]
    derivatives = jacobian @ free
    outer = scores @ scores.T
    inverse = inverse_of(-free.T @ maximum.hessian @ free)
    matrices = {"hessian": inverse, "opg": inverse_of(outer), "qml": inverse @ outer @ inverse}
    derivatives = np.where(derivatives.any(axis=1, keepdims=True), derivatives, np.nan)
    covariances = {kind: derivatives @ matrix @ derivatives.T for kind, matrix in matrices.items()}
    notes = []
    if not maximum.converged:
        notes.append("The optimiser did not end at a maximum; try a simpler model.")
    if maximum.loglik < baseline - 1e-6:
        notes.append("The fit is worse than constant variance.")
    return Inference(
        params=pd.Series(values, list(names), name="estimate"),
        covariances=covariances,
        converged=not notes,
        notes=(*notes, *doubts, *remarks),
        doubts=(*notes, *doubts),
        free=maximum.x.size,
    )
