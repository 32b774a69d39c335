"""The options that describe a portfolio's positions, and its risk tables."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import bayesvol as bv
from bayesvol.results.writing import expanded

Horizon = Annotated[int, Option(min=1, help="The forecast horizon, in periods.")]
Levels = Annotated[
    list[float] | None, Option(help="The confidence level of the VaR and ES; repeat for more.")
]
Weights = Annotated[
    str | None, Option(help="The portfolio weights, such as 0.6,0.4 or DAX=0.6,SMI=0.4, or a file.")
]
Value = Annotated[
    float | None, Option(help="The value of the portfolio, to give the losses in money.")
]
Holdings = Annotated[
    str | None,
    Option(
        "--holdings",
        "--positions",
        help="The money in each series, such as DAX=600000,SMI=-200000, or a file.",
    ),
]


@dataclass(frozen=True)
class Positions:
    level: Levels = None
    weights: Weights = None
    value: Value = None
    holdings: Holdings = None
    ahead: Annotated[
        Path | None, Option(help="A file of the variance's regressors on the dates to forecast.")
    ] = None
    scenario: Annotated[
        str | None, Option(help="Give the risk conditional on the next returns, such as DAX=-10.")
    ] = None
    stressed: Annotated[
        str | None,
        Option(help="Give the risk on a past period's returns, such as 2008-04,2009-03."),
    ] = None

    def __post_init__(self) -> None:
        self.book()  # report invalid options before any slow computation
        amounts("--scenario", self.scenario)

    def not_held(self, names: list[str], date: Any) -> list[str]:
        """Return those of `names` in which the portfolio, if any, has no position on `date`."""
        from bayesvol.data.labelled import weights_of

        book = self.book()
        held = book["weights"] if book["holdings"] is None else book["holdings"]
        if hasattr(held, "columns"):
            held = held[held.index.date <= date.date()] if date is not None else held[:0]
            held = held.iloc[-1] if len(held) and held.iloc[-1].any() else None
        if held is None:
            return []
        vector = weights_of(held, names, "positions")
        return [name for name, amount in zip(names, vector, strict=True) if not amount]

    def remarks(self) -> list[str]:
        """Return a sentence that states any scenario."""
        sentence = f"The risk is conditional on the next returns {self.scenario}."
        return [sentence] if self.scenario else []

    def future(self, result: Any, horizon: int) -> dict[str, Any]:
        """Return the arguments of `bv.forecast` that give any future regressor values."""
        if self.ahead is not None:
            future = bv.read(self.ahead)
            future = future[future.index > result.returns.index[-1]]
            return {"variance_x": future, "dates": future.index[:horizon]}
        if "variance_x" in result.returns.covariates:
            raise bv.SpecificationError(
                "Give the variance's regressors on the new dates with --ahead."
            )
        return {}

    def tables(self, result: Any, horizon: int, **options: Any) -> dict[str, Any]:
        """Return the `risk` table and, for a portfolio of several series, the `contributions`."""
        arguments = (result, self.level or 0.99, horizon)
        options = options | self.book() | {"scenario": amounts("--scenario", self.scenario)}
        if self.stressed:
            ends = tuple(map(str.strip, self.stressed.split(",")))
            options["stressed"] = ends if len(ends) > 1 else ends[0]
        risk_tables = {"risk": bv.risk(*arguments, **options)}
        if len(result.returns.names) > 1 and (self.weights or self.holdings):
            risk_tables["contributions"] = bv.risk_contributions(*arguments, **options)
        return risk_tables

    def book(self) -> dict[str, Any]:
        """Return the arguments of `bv.risk` and `bv.backtest` that describe the positions."""
        return {
            "weights": amounts("--weights", self.weights),
            "value": self.value,
            "holdings": amounts("--holdings", self.holdings),
        }


def file_named(written: str | None) -> Path | None:
    """Return the file that an option names in place of numbers, if it names one."""
    # A long list of positions is too long for a path, on which Path.is_file raises.
    return expanded(written) if written and os.path.isfile(expanded(written)) else None  # noqa: PTH113


def amounts(option: str, written: str | None) -> Any:
    """Read a file, or parse comma-separated numbers that are all named by series or all unnamed."""
    if written is None:
        return None
    if file := file_named(written):
        from bayesvol.data.io.positions import read_positions

        return read_positions(file)
    parts = [part.rpartition("=") for part in written.split(",")]
    names = [name.strip() for name, _, _ in parts]
    try:
        numbers = [float(number) for _, _, number in parts]
        if any(names) and (not all(names) or len(set(names)) < len(names)):
            raise ValueError
    except ValueError:
        raise bv.SpecificationError(
            f"{option} takes numbers with commas between, such as 0.6,0.4 or DAX=0.6,SMI=0.4, "
            "or a file that exists."
        ) from None
    return dict(zip(names, numbers, strict=True)) if any(names) else numbers


def unit_sentence(unit: str) -> str:
    """Return a sentence that defines the losses and gives their unit."""
    if unit == "money":
        return "VaR and ES are losses in money, from the forecast origin to the target date."
    named = {"percent": "percent", "decimal": "decimals"}.get(unit, "the data's unit")
    return f"VaR and ES are losses on the cumulative return to the target date, in {named}."
