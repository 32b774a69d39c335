"""What a user added to a model in PyMC, and which questions it leaves a fit unable to answer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from bayesvol.exceptions import SpecificationError


@dataclass(frozen=True)
class Extension:
    """The terms that were added to the log-density. A fit from `model.fit` has none.

    A fit keeps their names and their draws, but not their code. So whatever needs the model's
    density beyond those draws would leave them out, and is refused.

    Attributes
    ----------
    terms
        The added random variables, observed or not, and potentials.
    on_data
        Those of them that involve the returns or a latent path.
    parameters
        The prior, in words, of each added parameter that the summary shows.
    """

    terms: Sequence[str] = ()
    on_data: Sequence[str] = ()
    parameters: Mapping[str, str] = field(default_factory=dict)

    def require_own_model(self, purpose: str) -> None:
        """Refuse what needs the prior, or another fit of the same model."""
        if self.terms:
            raise SpecificationError(
                f"{purpose} would leave out what was added to this model in PyMC: "
                f"{', '.join(self.terms)}. Work with the extended model in PyMC instead."
            )

    def require_own_likelihood(self, purpose: str) -> None:
        """Refuse what needs the law of the returns given the parameters alone."""
        if self.on_data:
            raise SpecificationError(
                f"{purpose} would be wrong for this fit, because terms that were added in PyMC "
                f"involve the returns or a latent path: {', '.join(self.on_data)}. Work with the "
                "extended model in PyMC instead."
            )
