"""The loading of models from catalogue files, and of saved results."""

import tomllib
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, overload

from bayesvol.data.returns import Returns
from bayesvol.evaluation.backtesting import backtest_file
from bayesvol.evaluation.backtesting.backtest import Backtest
from bayesvol.evaluation.outside import OUTSIDE, Validation
from bayesvol.exceptions import FormatError, SpecificationError
from bayesvol.families.pool.fit import PoolFit
from bayesvol.fitting.facade import CHECKS_PRIORS, BayesianModel
from bayesvol.fitting.own_family import restore
from bayesvol.inference.filtering.filtered import Filtered
from bayesvol.inference.mcmc.fit import Fit
from bayesvol.inference.mle.estimate import Estimate
from bayesvol.inference.own.fit import OwnFit
from bayesvol.library import presets  # noqa: F401  (importing a family registers it)
from bayesvol.options import nearest
from bayesvol.registry import UnknownPartError
from bayesvol.results import storage
from bayesvol.results.result import Result
from bayesvol.results.writing import expanded

_KEYS = {"family", "source", "options", "priors"}


def _folder() -> Path:
    """Return the catalogue's folder: inside the package in a wheel, at the top in a checkout."""
    packaged = Path(__file__).with_name("published")
    return packaged if packaged.is_dir() else Path(__file__).parents[2] / "models"


@overload
def catalogue(name: None = None) -> list[str]: ...
@overload
def catalogue(name: str | PathLike[str]) -> BayesianModel: ...
def catalogue(name: str | PathLike[str] | None = None) -> BayesianModel | list[str]:
    """Return a published model with its paper's priors, or the names of all such models.

    Parameters
    ----------
    name
        A name in the catalogue, or the path of a TOML file. Omit it to list the names.

    Returns
    -------
    model or list of str
        The model with its paper's priors, or else the names.

    Examples
    --------
    >>> "achcar-v" in bv.catalogue()
    True
    >>> bv.catalogue("kastner").title
    'SV'
    """
    published = {path.stem: path for path in _folder().glob("*.toml")}
    if name is None:
        return sorted(published)
    path = published.get(str(name).lower(), expanded(name))
    if not path.is_file():
        raise SpecificationError(
            f"{str(name)!r} is neither a file nor in the catalogue: {', '.join(sorted(published))}."
            + nearest(name, published)
        )
    try:
        record = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        if unknown := sorted(record.keys() - _KEYS):
            raise SpecificationError(
                f"{unknown[0]!r} is not one of {', '.join(sorted(_KEYS))}."
                + nearest(unknown[0], _KEYS)
            )
        return restore(record)
    except (ValueError, TypeError, AttributeError) as error:
        raise SpecificationError(f"{path.name} is not a valid model file: {error}") from error


def load(path: str | PathLike[str]) -> Any:
    """Load a result that was written by its `save` method. Nothing in the file is imported or run.

    Parameters
    ----------
    path
        The file. If it uses your own error distribution or variance recursion, pass that to
        `bv.register` first.

    Returns
    -------
    Fit, OwnFit, PoolFit, Estimate, Filtered or Backtest
        The saved result.

    Examples
    --------
    >>> fit = bv.classical.garch(bv.datasets.load("dem-gbp"))
    >>> fit.save("garch.nc")
    >>> bv.load("garch.nc").params.equals(fit.params)
    True
    """
    opened = storage.read_plain(path)
    if opened.record.get("result") == storage.OWN_MODEL:
        return OwnFit.from_file(opened)
    return _restored(storage.with_returns(opened, path), path)


class Rewound(NamedTuple):
    """A saved result, split at the end of the estimation sample.

    Attributes
    ----------
    start
        The state at the end of the estimation sample.
    returns
        All the data in the file, including the observations of any updates.
    is_state
        Whether the file holds a filtered state rather than a fit.
    """

    start: Filtered
    returns: Returns
    is_state: bool


def load_rewound(path: str | PathLike[str]) -> Rewound | None:
    """Open a saved fit or state without filtering its updates. Return None for a backtest."""
    saved = storage.read(path)
    is_state = saved.record.get("result") == "state"
    result = _restored(_without_updates(saved) if is_state else saved, path)
    if not isinstance(result, Result):
        return None
    return Rewound(result.state(), saved.returns, is_state)


def _without_updates(saved: storage.Saved) -> storage.Saved:
    n_fitted = saved.record["start"]["dates"]
    stretches = saved.record["stretches"]
    # A state from `model.filter` has filtered its own sample too, before any update.
    in_sample = sum(dates for dates, *_ in stretches) - (len(saved.returns) - n_fitted)
    record = saved.record | {"stretches": [[in_sample, *stretches[0][1:]]] if in_sample else []}
    return saved._replace(returns=saved.returns.rows(slice(n_fitted)), record=record)


def _restored(saved: storage.Saved, path: str | PathLike[str]) -> Any:
    token = CHECKS_PRIORS.set(False)
    try:
        return _result_in(saved)
    except UnknownPartError as error:
        raise FormatError(
            f"{path} needs the {error.role} {error.name!r}, which is not registered. If it is your "
            "own, define it and call bv.register on it. Otherwise upgrade bayesvol."
        ) from error
    except (ValueError, LookupError, TypeError) as error:
        raise FormatError(
            f"{path} describes a model that this release does not know ({error}). "
            "If a later release saved it, upgrade bayesvol. Otherwise the file is damaged."
        ) from error
    finally:
        CHECKS_PRIORS.reset(token)


def _result_in(saved: storage.Saved) -> Any:
    if saved.record.get("result") == "backtest":
        fields = backtest_file.fields_in(saved)
        return (Validation if OUTSIDE in fields["settings"] else Backtest)(**fields)
    model = restore(saved.record["model"])
    kind = saved.record.get("result", "posterior")
    if kind == "pool":
        return PoolFit.from_file(model, saved, _result_in)
    if kind != "posterior":
        return {"estimate": Estimate, "state": Filtered}[kind].from_file(model, saved)  # type: ignore[attr-defined]
    fit = Fit.from_file(model, saved)
    if saved.format >= 3:
        return fit
    from bayesvol.library.migration import to_format_3  # only this needs PyMC

    return to_format_3(fit)
