"""A model's first fit on a machine: say that it compiles, and share that work among the cores."""

import sys
from collections.abc import Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from bayesvol import parallel
from bayesvol.core.priors import Prior
from bayesvol.data.series import Returns
from bayesvol.inference import shelf
from bayesvol.inference.helpers import FunctionsOf, Helper

if TYPE_CHECKING:
    from bayesvol.families.base import Family

_PROGRAM = "bayesvol.families.helper"
_DATES = 60  # that a helper gets
_HELPED: set[Hashable] = set()  # the families for which helpers are at work


def key_of(family: "Family", returns: Returns) -> Hashable:
    """Equal for fits that share their compiled code. None if some of the code is a user's."""
    identity = family.identity
    return identity and (identity, *_widths(returns))


class FirstUse:
    """Surrounds the preparing of a fit, and does nothing if such a model was compiled before.

    A helper compiles the model while this process compiles its kernels. It has its own imports
    to do, so it pays only for a family's first model, whose kernels are to be compiled too.
    """

    def __init__(self, family: "Family", cores: int | None) -> None:
        self._family, self._helper = family, None
        of_family = _mark_of(family)
        self._marks = [of_family]  # to leave on the shelf, once all is compiled
        is_worth_it = of_family not in _HELPED and not shelf.has(of_family)
        if is_worth_it and cores != 1 and _can_be_helped(family):
            self._helper = Helper(_PROGRAM)

    def begin(self, returns: Returns, progress: bool) -> None:
        """Once the data and the options are known to be sound."""
        of_model = "outline", _outline(self._family), _widths(returns)
        self._marks.append(of_model)
        if progress and self._family.identity and not shelf.has(of_model):
            print(
                f"Compiling {self._family.title} for its first fit. Later fits will start at once.",
                file=sys.stderr,
                flush=True,
            )
        if self._helper is not None:
            job = _job(self._family, returns)
            self._helper.give({FunctionsOf(key_of(*job)): job})

    def __enter__(self) -> "FirstUse":
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if self._helper is not None:
            self._helper.stop()
        for mark in self._marks:
            if failure is None and not shelf.has(mark):
                shelf.put(mark)


@contextmanager
def compiled_meanwhile(fits: Sequence[tuple["Family", Returns]]) -> Iterator[None]:
    """Have the other cores compile those models, in order. A fit within waits for its own."""
    wanted = [fit for fit in fits if _can_be_helped(fit[0]) and not shelf.has(key_of(*fit))]
    count = min(parallel.cores() - 1, len(wanted))
    families = {_mark_of(family) for family, _ in wanted}
    with ExitStack() as stack:
        helpers = [Helper(_PROGRAM) for _ in range(count)]
        for helper in helpers:
            stack.callback(helper.stop)
        for i, helper in enumerate(helpers):
            helper.give({key_of(*fit): _job(*fit) for fit in wanted[i::count]})
        _HELPED.update(families)
        stack.callback(_HELPED.difference_update, families)
        yield


def _mark_of(family: "Family") -> Hashable:
    """Says, on the shelf, that the family's kernels have been compiled."""
    return "family", family.registered_name()


def _widths(returns: Returns) -> tuple[int, int, int]:
    """All that the code depends on of the data: how many regressors of each kind, and series."""
    return len(returns.x), len(returns.variance_x), len(returns.names)


def _can_be_helped(family: "Family") -> bool:
    return family._has_a_light_start and family.identity is not None and parallel.cores() > 1


def _job(family: "Family", returns: Returns) -> tuple["Family", Returns]:
    return family, returns.rows(slice(-_DATES, None))


def _outline(family: "Family") -> str:
    """The specification without the numbers in its priors, which do not change its code."""

    def kind(entry: object) -> object:
        if isinstance(entry, tuple):
            return list(map(kind, entry))
        return (entry.distribution, entry.on) if isinstance(entry, Prior) else "pinned"

    kinds = {name: kind(entry) for name, entry in sorted(family.priors.items())}
    return repr(family.record() | {"priors": kinds, "source": ""})
