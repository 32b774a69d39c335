"""The first fit of a model on a machine: a notice that it compiles, and parallel compilation."""

import sys
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

from bayesvol.backend import parallel
from bayesvol.backend.compiler import on_first_miss
from bayesvol.backend.graphs import model_cache
from bayesvol.backend.graphs.helpers import FunctionsOf, Helper
from bayesvol.data.returns import Returns
from bayesvol.model.model import ParametricModel
from bayesvol.model.specification import identity_of, record_of

_PROGRAM = "bayesvol.fitting.helper"
_HELPER_OBSERVATIONS = 60  # the number of observations sent to a helper
_FAMILIES_IN_PROGRESS: set[Hashable] = set()  # the families that helpers are compiling


def key_of(model: ParametricModel, returns: Returns) -> Hashable:
    """Return the specification and which regressors are present, or None if it has user code."""
    identity = identity_of(model)
    return identity and (identity, len(returns.x) > 0, len(returns.variance_x) > 0)


@contextmanager
def first_use(
    model: ParametricModel, cores: int | None, progress: bool
) -> Iterator[Callable[[Returns], None]]:
    """Announce and speed up a first compilation within the block, which sets up a fit.

    A helper process compiles the model while this process compiles its kernels. The helper must run
    its own imports, so it saves time only for a family's first model, whose kernels also need
    compiling. No helper starts if the family has been compiled before.

    Call the yielded function to start the helper's job, once the data and the options have been
    validated.
    """
    family_job = _family_job(model)
    is_possible = cores != 1 and _can_be_helped(model) and family_job not in _FAMILIES_IN_PROGRESS
    helper = None

    def announce() -> None:
        message = f"Compiling {model.title} for its first fit. Later fits will start at once."
        print(message, file=sys.stderr, flush=True)

    def begin(returns: Returns) -> None:
        if progress and identity_of(model):
            stack.enter_context(on_first_miss(announce))
        if helper is not None:
            job = _job(model, returns)
            helper.give({FunctionsOf(key_of(*job)): job})

    with ExitStack() as stack:
        if is_possible and not model_cache.is_marked(family_job):
            helper = Helper(_PROGRAM)
            stack.callback(helper.stop)
        yield begin
    model_cache.mark(family_job)


@contextmanager
def compiled_meanwhile(fits: Sequence[tuple[ParametricModel, Returns]]) -> Iterator[None]:
    """Compile the models of `fits` in order on the other cores, while the block runs.

    A fit within the block waits until its own model is compiled.
    """
    eligible = [fit for fit in fits if _can_be_helped(fit[0])]
    uncompiled = [fit for fit in eligible if not model_cache.is_marked(key_of(*fit))]
    count = min(parallel.cores() - 1, len(uncompiled))
    families = {_family_job(model) for model, _ in uncompiled}
    with ExitStack() as stack:
        helpers = [Helper(_PROGRAM) for _ in range(count)]
        for helper in helpers:
            stack.callback(helper.stop)
        for i, helper in enumerate(helpers):
            helper.give({key_of(*fit): _job(*fit) for fit in uncompiled[i::count]})
        _FAMILIES_IN_PROGRESS.update(families)
        stack.callback(_FAMILIES_IN_PROGRESS.difference_update, families)
        yield


def _family_job(model: ParametricModel) -> Hashable:
    """Return the job of compiling the family's kernels."""
    return "family", record_of(model)["family"]


def _can_be_helped(model: ParametricModel) -> bool:
    return (
        model.family.traits.compiles_in_helper
        and identity_of(model) is not None
        and parallel.cores() > 1
    )


def _job(model: ParametricModel, returns: Returns) -> tuple[ParametricModel, Returns]:
    return model, returns.rows(slice(-_HELPER_OBSERVATIONS, None))
