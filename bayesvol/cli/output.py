"""Command output: results on standard output, and everything else on standard error."""

import json
import math
import re
import sys
from collections.abc import Mapping, Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bayesvol.exceptions import NOT_CONVERGED

_FLAGS = {
    r"dayfirst=True or dayfirst=False": "--dayfirst or --monthfirst",
    r"decimal='\.' or decimal=','": "--decimal . or --decimal ,",
    r"repeats='first', 'last' or 'gap' to bv\.read or bv\.returns": "--repeats first, last or gap",
    r"repeats='(\w+)'": r"--repeats \1",
    r"suspect='(\w+)'( to bv\.returns)?": r"--suspect \1",
    r"bv\.screen lists": "`bayesvol screen` lists",
    r"Pass given='log', .*": "Fit with --given log, simple, log-percent or simple-percent.",
    r"\b(calendar|holdings|weights|value)=": r"--\1 ",
    r"with series=": "with --column",
    r"observations as realized=": "observations with --realized or --bars",
    r"variance, as realized=": "variance. Pass --realized or --bars",
    r"priors='daily'": "the model's option priors=daily",
    r"\bknown_ahead=": "--known-ahead ",
    r"Fit bv\.VAR with volatility='sv', .*": "Pass -m var-sv, or --window.",
    r"zeros='gap'": "--zeros gap",
    r"y\.dropna\(\), or with bv\.returns\(prices, gaps='drop'\)": "--drop-gaps",
    r"use bv\.returns\(prices, gaps='span'\)": "pass --span-gaps",
    r"Fit bv\.VAR\(lags=1\), which": "Pass -m ml-var:lags=1, which",
    r"from bv\.returns\(prices, freq='W'\)": "with --freq W",
    r"negate (var|es) if it is a quantile of returns": "for quantiles of returns, pass --negate",
    r"\b(scenario|stressed)=(?=[ ,])": r"--\1",
    r"\b(scenario|stressed)=": r"--\1 ",
    r"a later start=": "a later --start",
    r"correct the row, or set it to NaN": "correct the row, or for a rate pass --given as-is",
    r"Pass bv\.returns\(prices\)": "Pass --given prices",
    r"pass them to the model as they are, or say given='log'": "pass --given as-is",
    r"\b(draws|chains|freq|given|encoding|sheet|bound|step|window|horizon|level)=": r"--\1 ",
    r'with case="nonnegative"': "with the model's option case=nonnegative",
    r" with paths=1000": "",
    r"\btarget_accept=": "--target-accept ",
}


class Format(StrEnum):
    text = "text"
    json = "json"
    csv = "csv"
    latex = "latex"


Shown = Annotated[
    Format,
    Option("--format", "-f", help="The output format. CSV and LaTeX hold only the first table."),
]
Output = Annotated[Path, Option("--output", "-o", help="The report to write.")]
Report = Annotated[Path | None, Option(help="Write a report to this file.")]


def say(message: str) -> None:
    """Print a one-line message to standard error."""
    print(one_line(message), file=sys.stderr, flush=True)


def one_line(message: object) -> str:
    """Return `message` without line breaks or other control characters, which files may hold."""
    return re.sub(r"[\x00-\x1f\x7f]+", " ", str(message)).strip()


def in_flags(message: object) -> str:
    """Rewrite the Python arguments that a message mentions as command-line options."""
    text = str(message)
    for pattern, flag in _FLAGS.items():
        text = re.sub(pattern, flag, text)
    return text


def show(
    kind: Format, tables: Mapping[str, Any], findings: Sequence[str] = (), **facts: Any
) -> None:
    """Print the output of `rendered`."""
    print(rendered(kind, tables, findings, **facts), end="")


def rendered(
    kind: Format, tables: Mapping[str, Any], findings: Sequence[str] = (), **facts: Any
) -> str:
    """Format the results. JSON and text hold every table, and CSV and LaTeX only the first.

    Given `converged=False`, every format reports it; CSV and LaTeX do so in an extra column.
    """
    from bayesvol.reporting import tables as writers

    is_unconverged = not facts.get("converged", True)
    if is_unconverged and not any("not converged" in finding.lower() for finding in findings):
        findings = [NOT_CONVERGED, *findings]
    if kind == Format.json:
        records = {name: _records(table) for name, table in tables.items()}
        document = _plain({**facts, "findings": list(findings), **records})
        return json.dumps(document, indent=1) + "\n"
    if kind == Format.text:
        parts = [
            f"{name.replace('_', ' ').capitalize()}\n{writers.as_text(table)}"
            for name, table in tables.items()
        ]
        return "\n\n".join(filter(None, ["\n".join(findings), *parts])) + "\n"
    writer = writers.as_csv if kind == Format.csv else writers.as_latex
    first = next(iter(tables.values()))
    return writer(first.assign(converged=False) if is_unconverged else first)


def _records(table: Any) -> list[dict[str, Any]]:
    named = table.rename_axis([name or "name" for name in table.index.names])
    return named.reset_index().to_dict("records")


def _plain(value: Any) -> Any:
    """Convert `value` to JSON types. NaN becomes null, and infinity becomes a string."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    value = value.item() if hasattr(value, "item") else value
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if hasattr(value, "isoformat"):
        return value.isoformat().removesuffix("T00:00:00")
    return value if isinstance(value, str | int | float | None) else str(value)
