"""The public class `bv.DCC`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, cast

from bayesvol.compat import ReleasedDCC
from bayesvol.components.distributions.choice import distribution_of
from bayesvol.data.frames import SeriesLike
from bayesvol.exceptions import SpecificationError
from bayesvol.families.dcc.definition import WEIGHTS, WEIGHTS_OF, Correlation
from bayesvol.families.dcc.family import DCCFamily
from bayesvol.families.garch.definition import GARCHDefinition
from bayesvol.families.garch.model import GARCH
from bayesvol.fitting.own_family import restore
from bayesvol.model.checks import checked_data
from bayesvol.options import one_of
from bayesvol.params.priors import flattened
from bayesvol.registry import register

if TYPE_CHECKING:
    from bayesvol.families.dcc.estimate import DCCEstimate, Method


@register
@dataclass(frozen=True, eq=False, repr=False)
class DCC(ReleasedDCC):
    """A dynamic conditional correlation (DCC) model, with any GARCH model for the margins.

    ::

        y_it = mean_it + sqrt(h_it) z_it,    corr(z_t) = Q_t scaled to a unit diagonal,    Q_1 = R
        Q_t+1 = R + dcc_a (z_t z_t' - R) + dcc_g (n_t n_t' - N) + dcc_b (Q_t - R)

    R is the correlation matrix with the entries `dcc_rho`, n = min(z, 0) elementwise, and N is the
    expectation of n n' at the correlation R. The margins' parameters have an element for each
    series. Each margin runs on its series' own calendar, so the series may have different holidays,
    first dates and last dates.

    The Bayesian fit samples all parameters jointly, and suits up to about ten series. For more, use
    `bv.classical.dcc` or `bv.FactorSV`.

    Parameters
    ----------
    margins
        The `bv.GARCH` model of each series, with its priors; by default GARCH(1,1).
    errors
        The joint distribution of z: "normal", or "t" with unit variances and one `nu`. The default
        is the margins' error distribution.
    correlation
        The correlation model: "constant" (CCC), "dynamic" (with `dcc_a` and `dcc_b`) or
        "asymmetric" (with `dcc_g` too).
    priors
        The priors, by parameter name. Each is a `Prior`, a number that fixes the parameter, or a
        list with one entry for each series or pair. They override the priors of `margins`.
    source
        The citation of a published model.

    References
    ----------
    Bollerslev, T. (1990). Modelling the coherence in short-run nominal exchange rates: a
    multivariate generalized ARCH model. Review of Economics and Statistics 72, 498-505.

    Engle, R. F. (2002). Dynamic conditional correlation: a simple class of multivariate generalized
    autoregressive conditional heteroscedasticity models. Journal of Business and Economic
    Statistics 20, 339-350.

    Examples
    --------
    >>> model = bv.DCC(margins=bv.GARCH(leverage=True), errors="t")
    >>> model.title
    'DCC (GJR-GARCH(1,1) margins, t errors)'
    >>> [parameter.name for parameter in model.parameters()]
    ['dcc_a', 'dcc_b', 'nu', 'const', 'omega', 'alpha', 'gamma', 'beta', 'dcc_rho']
    """

    margins: GARCH = field(default_factory=GARCH)
    errors: Literal["normal", "t"] | None = None
    correlation: Correlation = "dynamic"

    def __post_init__(self) -> None:
        margins: Any = self.margins
        if isinstance(margins, Mapping):  # the serialised form, from a saved file
            margins = restore(margins)
        _check_margins(margins)
        errors = margins.errors if self.errors is None else self.errors
        vars(self).update(
            margins=margins,
            errors=one_of("errors", errors, ("normal", "t")),
            correlation=one_of("correlation", self.correlation, WEIGHTS_OF),
            priors=flattened(self.priors),
        )
        super().__post_init__()

    def estimate(
        self, y: SeriesLike, *, x: SeriesLike = None, method: "Method" = "auto"
    ) -> "DCCEstimate":
        """Fit the model in two stages. See `bv.classical.dcc`."""
        from bayesvol.families.dcc.estimate import estimate

        return estimate(self, checked_data(self, y, x=x), method)

    def _make_family(self) -> DCCFamily:
        priors = {k: x for k, x in self.margins.priors.items() if k != "nu" or self.errors == "t"}
        margin = replace(self.margins, errors=str(self.errors), priors=priors).family
        return DCCFamily(cast(GARCHDefinition, margin), self.correlation, priors=self.priors)


def _check_margins(margins: object) -> None:
    if not isinstance(margins, GARCH):
        raise SpecificationError("margins must be one model of bv.GARCH, such as bv.GARCH().")
    if margins.errors not in ("normal", "t"):
        raise SpecificationError(
            f"The margins cannot have {distribution_of(margins.errors).name} errors, because DCC "
            "gives all the series one joint distribution. Leave their errors out, and pass "
            "errors='normal' or 't'."
        )
    if "realized" in margins.family.traits.covariates:
        raise SpecificationError("DCC takes no realized variances. Choose another recursion.")
    if cast(GARCHDefinition, margins.family).recursion.reads_shape:
        raise SpecificationError(
            "The margins of DCC have no error distribution of their own, so their recursion cannot "
            "read its parameters. Choose another recursion."
        )
    if clashes := [p.name for p in margins.parameters() if p.name in (*WEIGHTS, "dcc_rho")]:
        raise SpecificationError(f"The name {clashes[0]!r} is taken. Rename that parameter.")
