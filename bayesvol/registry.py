"""The registry of named components and families, for options, saved files and the command line."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

from bayesvol.exceptions import SpecificationError
from bayesvol.options import nearest

FAMILY = "model family"


class Registrable:
    """The base of registrable classes. A model class is registered as a family, by class name."""


class Named(Registrable):
    """An error distribution, a variance recursion or a family.

    Attributes
    ----------
    role
        The kind of component, in words.
    """

    role: ClassVar[str]

    @classmethod
    def registered_name(cls) -> str:
        """Return the name that options and saved files use for this class."""
        return cls.__name__


class Preset(NamedTuple):
    """A model that the command line accepts by name.

    Attributes
    ----------
    make
        A model class, or a function of `bv.classical`.
    """

    description: str
    make: Callable[..., Any]
    options: Mapping[str, Any]


PRESETS: dict[str, Preset] = {}
_KNOWN: dict[tuple[str, str], type[Any]] = {}
# Release 0.3 left these names free, so a user's recursion that has one takes precedence.
_ONCE_FREE = {("variance recursion", name) for name in ("heavy", "igarch", "mf2")}


def register[T: type[Any]](part: T) -> T:
    """Register your own error distribution, variance recursion or family under its name.

    It can then be chosen by that name, and saved results that use it can be loaded. Registering a
    name again replaces the earlier definition, but a built-in one cannot be replaced, except for
    the recursions "heavy", "igarch" and "mf2".

    Parameters
    ----------
    part
        A subclass of `bv.ErrorLaw`, `bv.VarianceRecursion` or `bv.extend.Family`.

    Returns
    -------
    type
        The same class, so that `register` can be used as a decorator.

    Examples
    --------
    >>> @bv.register
    ... class Arch(bv.VarianceRecursion):
    ...     name = "my-arch"
    ...     def parameters(self):
    ...         alpha = bv.Parameter("alpha", (0, 1), bv.Prior("Beta", alpha=1, beta=3))
    ...         return [self.intercept(), alpha]
    ...     def starts(self):
    ...         return [[0.8, 0.2]]
    ...     @staticmethod
    ...     def step(theta, p, q, e, h, t):
    ...         return theta[0] + theta[1] * e[t - 1] ** 2
    >>> bv.GARCH(variance="my-arch").title
    'my-arch (normal errors)'
    """
    if not (isinstance(part, type) and issubclass(part, Registrable)):
        raise SpecificationError(
            f"{part!r} cannot be registered. Pass a subclass of bv.ErrorLaw or of "
            "bv.VarianceRecursion, or of bv.extend.Family: the class itself."
        )
    key = (
        (part.role, part.registered_name()) if issubclass(part, Named) else (FAMILY, part.__name__)
    )
    earlier = _KNOWN.get(key, part)
    if key in _ONCE_FREE:
        _KNOWN[key] = earlier if is_built_in(part) else part
        return part
    if earlier is not part and is_built_in(earlier) and not is_built_in(part):
        raise SpecificationError(f"bayesvol has its own {key[0]} {key[1]!r}. Choose another name.")
    _KNOWN[key] = part
    return part


def preset(name: str, description: str, make: Callable[..., Any], /, **options: Any) -> None:
    """Make `make(**options)` available on the command line as `name`."""
    PRESETS[name] = Preset(description, make, options)


def is_built_in(part: Any) -> bool:
    """Return whether a class or a function is defined in bayesvol."""
    return str(getattr(part, "__module__", "")).startswith("bayesvol.")


def is_users_part(option: object) -> bool:
    """Return whether an option's value is a user-defined component, or the name of one."""
    if isinstance(option, str):
        return any(name == option and not is_built_in(x) for (_, name), x in _KNOWN.items())
    return isinstance(option, type | Registrable) and not is_built_in(option)


def names(role: str) -> list[str]:
    """Return the names of all the classes registered in `role`."""
    return [name for known_role, name in _KNOWN if known_role == role]


def find(role: str, name: str) -> type[Any] | None:
    """Return the class registered in `role` under `name`, or None."""
    return _KNOWN.get((role, name))


def chosen[T: Named](option: str, value: object, base: type[T]) -> type[T]:
    """Return the class for an option's value, which is a name, the class itself or an instance."""
    if isinstance(value, base):
        return type(value)
    if isinstance(value, type) and issubclass(value, base):
        return value
    if isinstance(value, str) and (registered := find(base.role, value)) is not None:
        return registered
    raise UnknownPartError(
        f"{option}={value!r} is not valid. Choose from {', '.join(map(repr, names(base.role)))}, "
        f"or pass your own {base.role}.{nearest(value, names(base.role))}",
        base.role,
        value,
    )


class UnknownPartError(SpecificationError):
    """The error raised when nothing is registered under a name."""

    def __init__(self, message: str, role: str = "", name: object = "") -> None:
        super().__init__(message)
        self.role = role
        self.name = name
