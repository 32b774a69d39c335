"""Forecasts of a whole panel of fits, such as `bv.fit_many` returns."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from bayesvol.backend import parallel
from bayesvol.backend.batches import run_each
from bayesvol.display.display import Display, Displayed
from bayesvol.exceptions import SpecificationError


class ManyForecasts(Displayed, dict[Any, Any]):
    """A dictionary of forecasts, with the keys of their fits.

    Its tables join those of the forecasts by column. If several fits have the same series, the
    columns have an outer level, `model`.

    Attributes
    ----------
    failures
        The exception raised by each forecast that failed, by name.
    """

    failures: dict[Any, BaseException]

    @property
    def mean(self) -> pd.DataFrame:
        """The predictive mean of each target date's return."""
        return self._joined(lambda x: x.mean)

    @property
    def variance(self) -> pd.DataFrame:
        """The predictive variance of each target date's return."""
        return self._joined(lambda x: x.variance)

    def quantiles(
        self, levels: float | Sequence[float] = (0.025, 0.5, 0.975), of: str = "returns"
    ) -> pd.DataFrame:
        """Return the predictive quantiles, as `Forecast.quantiles` does."""
        return self._joined(lambda x: x.quantiles(levels, of))

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Return the median and central interval, as `Forecast.summary` does."""
        return self._joined(lambda x: x.summary(prob))

    def _joined(self, table_of: Callable[[Any], pd.DataFrame]) -> pd.DataFrame:
        return joined({key: table_of(x) for key, x in self.items()}, self, "columns").sort_index()

    def _display(self) -> Display:
        warnings = [f"{key} could not be forecast: {error}" for key, error in self.failures.items()]
        if unconverged := [str(key) for key, x in self.items() if not x.converged]:
            warnings.append(f"Not converged: {', '.join(unconverged)}.")
        table = self._joined(lambda x: x.variance.reset_index(drop=True) ** 0.5).T
        table = table.set_axis(pd.Index(table.columns + 1, name="step"), axis="columns")
        return Display("The forecast standard deviation of each return", warnings, tables=[table])


def of_each_fit[T](
    function: Callable[..., T], fits: Mapping[Any, Any], executor: parallel.Executor
) -> tuple[dict[Any, T], dict[Any, BaseException]]:
    """Apply `function` to each fit as one job, and return the results and the exceptions."""
    if not fits:
        raise SpecificationError("There are no fits in this dictionary.")
    jobs = {key: partial(function, fit, executor=1) for key, fit in fits.items()}
    return run_each(jobs, executor, None, "forecast")


def joined(tables: Mapping[Any, pd.DataFrame], sources: Mapping[Any, Any], axis: Any) -> Any:
    """Join `tables`, adding a level `model` unless each is of the one series that its key names.

    `sources` holds the fit or the forecast behind each table.
    """
    names = {key: list(sources[key].data) for key in tables}
    if all(series == [key] for key, series in names.items()):
        return pd.concat(tables.values(), axis=axis, sort=False)
    keys = [
        key[0] if isinstance(key, tuple) and list(key[1:]) == series else str(key)
        for key, series in names.items()
    ]
    return pd.concat(tables.values(), axis=axis, keys=keys, names=["model"], sort=False)
