"""A family's findings about a result, as plain data that a report can lay out."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesvol.data.units import period_of
from bayesvol.display import mathml

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


class Table(NamedTuple):
    """A table, with a short name for its file and the number of significant digits to show."""

    name: str
    frame: pd.DataFrame
    digits: int = 4


class Plot(NamedTuple):
    """The name of a function of `bv.plot`, and its argument."""

    name: str
    subject: Any


class Headline(NamedTuple):
    """A model's answer to its main question, for the first screen of a report.

    Attributes
    ----------
    topic
        The question. The report answers each topic once, from the highest-ranked model.
    values
        The answer, in a short line or two.
    detail
        The evidence for the answer, and every assumption on which it rests.
    is_estimated
        False if the model assumes the answer or cannot give one. Any model that estimates the
        answer then takes precedence.
    is_robust
        False if the estimate rests on an assumption that another model may relax. The answer of
        such a model then takes precedence.
    """

    topic: str
    values: Sequence[str]
    detail: str
    is_estimated: bool = True
    is_robust: bool = True

    @property
    def precedence(self) -> int:
        """The rank of this answer among the answers to its topic; the highest is shown."""
        return self.is_estimated * (1 + self.is_robust)


class Quantity(NamedTuple):
    """A number that a report compares across the models that give it the same `subject`.

    Attributes
    ----------
    subject
        The start of a sentence, such as "The persistence of the variance".
    value, text, unit
        The number, its formatted value, and any unit, such as "weeks".
    """

    subject: str
    value: float
    text: str
    unit: str = ""


@dataclass
class Findings:
    """Conclusions in sentences, their supporting tables and plots, and notes on any omissions.

    Attributes
    ----------
    sentences
        The conclusions, which the report shows with the model's estimates.
    exhibits
        Tables and plots. This is for the built-in families only, and may change.
    notes
        The assumptions and limits that a reader should know.
    headlines
        The answers that lead the report. By default a model's sentences and notes lead it, if
        there are at most three sentences; an empty list keeps them off the first screen. The
        answers are for the built-in families only, and may change.
    quantities
        The numbers to compare across models. This is for the built-in families only, and may
        change.

    Examples
    --------
    >>> bv.extend.Findings(["Falls raise the variance."]).notes
    []
    """

    sentences: list[str] = field(default_factory=list)
    exhibits: list[Table | Plot] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    headlines: list[Headline] | None = field(default=None, kw_only=True)
    quantities: list[Quantity] = field(default_factory=list, kw_only=True)


def period_name(index: pd.Index, otherwise: str = "period") -> str:
    """Return the sampling interval as a noun, such as "week", or `otherwise` if it is unknown."""
    period = period_of(index)
    return otherwise if period == "a period" else period.removeprefix("a ")


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 week" or "1,200 weeks"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def symbol(label: str) -> str:
    """Return a parameter's label with its Greek letter and subscript, as plain text."""
    name, bracket, rest = label.partition("[")
    stem, index = mathml.stem_and_index(name)
    if stem not in mathml.GREEK:
        return label
    if index.isdigit():
        index = index.translate(_SUBSCRIPTS)
    elif index:
        index = f"_{mathml.GREEK.get(index, index)}"
    return f"{mathml.GREEK[stem]}{index}{bracket}{rest}"


def half_life_quantities(half_lives: np.ndarray, data: pd.DataFrame) -> list[Quantity]:
    """Return the median half-life of each series' log-variance, from (draw, series) values."""
    medians = np.quantile(half_lives, 0.5, axis=0, method="inverted_cdf")
    quantities = []
    for name, median in zip(data, medians, strict=True):
        if np.isfinite(median):
            subject = f"The half-life of a shock to the log-variance of {name}"
            text = f"{float(f'{median:.2g}'):g}"
            quantities.append(Quantity(subject, median, text, f"{period_name(data.index)}s"))
    return quantities
