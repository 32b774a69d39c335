"""The reparameterisation that makes a VAR's coefficients nearly white noise for the sampler.

Given the covariances, the coefficients have a normal posterior, which the pilot estimate's
generalised least squares approximates. That posterior also depends on each tightness, which would
make a funnel. A basis that diagonalises both the posterior precision and one prior precision gives
the posterior at any value of that tightness, at the cost of one product of a matrix and a vector.

The own lags are generated first, from their marginal posterior, and the other coefficients then
from their posterior given the own lags. This is a change of variables, so the posterior is exact
however inaccurate the pilot estimate is.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
import scipy

from bayesvol.backend.graphs.ops import Tensor
from bayesvol.backend.jit import Floats
from bayesvol.families.var.pilot import Pilot
from bayesvol.families.var.priors import CROSS, OWN
from bayesvol.inference.graphs import inputs
from bayesvol.model.graph import Reparameterisation


class _Basis(NamedTuple):
    """A basis in which the posterior precision is the identity, at the pilot's tightness.

    Attributes
    ----------
    shares
        The part of that precision which is due to the shrunk prior, along each column of `root`.
    """

    root: Floats
    shares: Floats
    tightness: float

    @classmethod
    def of(cls, likelihood: Floats, is_shrunk: np.ndarray, tightness: float) -> "_Basis":
        shrunk = is_shrunk / tightness**2
        posterior = likelihood + np.diag(shrunk + ~is_shrunk)
        shares, root = scipy.linalg.eigh(np.diag(shrunk), posterior)
        return cls(root, shares.clip(0, 1 - 1e-9), tightness)

    def coloured(
        self, name: str, noise: Tensor, linear: Tensor, p: Mapping[str, Tensor]
    ) -> tuple[Tensor, Tensor]:
        """Return the coefficients for `noise`, and the log-Jacobian less a constant."""
        pilot = inputs.data(f"pilot_{name}", self.tightness)
        change = (pilot / p.get(name, pilot)) ** 2 - 1
        sd = (1 + inputs.data(f"{name}_shares", self.shares) * change) ** -0.5
        root = inputs.data(f"{name}_root", self.root)
        return root @ (sd * (noise + sd * linear)), pt.log(sd).sum()


def whitened(
    noise: Tensor, by: np.ndarray, pilot: Pilot, p: Mapping[str, Tensor]
) -> Reparameterisation:
    """Return the free coefficients' departures from their priors' centres, in units of their sd.

    `by` names the tightness of each, in the order of the pilot's equations. The result has the own
    lags first.
    """
    precision, linear = pilot.equations
    own = np.flatnonzero(by == OWN)
    rest = np.flatnonzero(by != OWN)
    if not own.size or not rest.size:
        name = OWN if own.size else CROSS
        basis = _Basis.of(precision, by == name, pilot.tightness[name])
        pull = inputs.data("pull", linear @ basis.root)
        return Reparameterisation(*basis.coloured(name, noise, pull, p), start=0.0)

    others = _Basis.of(precision[np.ix_(rest, rest)], by[rest] == CROSS, pilot.tightness[CROSS])
    coupling = others.root.T @ precision[np.ix_(rest, own)]
    others_pull = linear[rest] @ others.root
    marginal = precision[np.ix_(own, own)] - coupling.T @ coupling
    lags = _Basis.of(marginal, by[own] == OWN, pilot.tightness[OWN])
    pull = inputs.data("own_pull", (linear[own] - others_pull @ coupling) @ lags.root)
    first, first_jacobian = lags.coloured(OWN, noise[: pull.size], pull, p)
    given_first = inputs.data("pull", others_pull) - inputs.data("coupling", coupling) @ first
    second, second_jacobian = others.coloured(CROSS, noise[pull.size :], given_first, p)
    return Reparameterisation(
        pt.concatenate([first, second]), first_jacobian + second_jacobian, 0.0
    )
