"""The options with which the commands read their data."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import bayesvol as bv
from bayesvol.cli.output import in_flags, say
from bayesvol.exceptions import ConvergenceWarning, warn
from bayesvol.options import nearest

_HDF5 = b"\x89HDF"
_GIVEN = "prices, as-is, log, simple, log-percent or simple-percent"
_SUSPECT = (
    "How to treat suspect values, such as splits and spikes: warn, gap (treat them as missing) or "
    "keep."
)
_ORDER = "The order of day and month in a date such as 01/02/2024."
_ENCODING = "The encoding of a text file, such as cp1252."
_STRICT = "Exit with status 3 after a warning, or if a fit has not converged."
_BARS = (
    "Read open, high, low and close, and give the models each day's realized variance. The default "
    "model is then pool-realized."
)
_SPAN = (
    "Let the return after a missing price run from the last price. It is the default, except for "
    "SV of one or two series."
)

_MEASURE_OF_BARS = "realized variance"
_NEGATED = {"percent": "no-percent", "dayfirst": "monthfirst"}


@dataclass(frozen=True)
class Data:
    files: Annotated[
        list[str],
        typer.Argument(
            help="Data files, saved fits, or a bundled series such as sp500.", show_default=False
        ),
    ]
    column: Annotated[
        list[str] | None, Option("--column", "-c", help="A series to use; repeat for more.")
    ] = None
    variance_x: Annotated[
        list[str] | None,
        Option(help="A column that is a regressor of the variance; repeat for more."),
    ] = None
    realized: Annotated[
        str | None,
        Option(help="A column of realized variance, in the square of the returns' unit."),
    ] = None
    since: Annotated[str | None, Option(help="The first date to use.")] = None
    until: Annotated[str | None, Option(help="The last date to use.")] = None
    freq: Annotated[str | None, Option(help="Resample to this frequency: D, W, M, Q or Y.")] = None
    given: Annotated[str | None, Option(help=f"What the values are: {_GIVEN}.")] = None
    percent: Annotated[bool, Option(help="Make log returns in percent, not decimals.")] = True
    drop_gaps: Annotated[
        bool, Option("--drop-gaps", help="Drop the dates with a missing value.")
    ] = False
    calendar: Annotated[
        str | None, Option(help="The exchange, such as XNYS, whose holidays to follow.")
    ] = None
    suspect: Annotated[str, Option(help=_SUSPECT)] = "warn"
    repeats: Annotated[
        str, Option(help="How to treat a date with two values: refuse, first, last or gap.")
    ] = "refuse"
    dayfirst: Annotated[bool | None, Option("--dayfirst/--monthfirst", help=_ORDER)] = None
    decimal: Annotated[str | None, Option(help="The decimal mark.")] = None
    field: Annotated[str | None, Option(help="The column to take instead of the close.")] = None
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None
    encoding: Annotated[str | None, Option(help=_ENCODING)] = None
    strict: Annotated[bool, Option("--strict", help=_STRICT)] = False
    bars: Annotated[bool, Option("--bars", help=_BARS)] = False
    span_gaps: Annotated[bool, Option("--span-gaps", help=_SPAN)] = False

    def suited_to(self, models: Iterable[Any]) -> "Data":
        """Return these options, spanning gaps if every model suits a series' own calendar."""
        if self.span_gaps and self.drop_gaps:
            raise bv.SpecificationError("Pass either --span-gaps or --drop-gaps, not both.")
        return replace(self, span_gaps=self.span_gaps or all(map(_suits_spanned_returns, models)))

    def saved(self) -> dict[str, Any]:
        """Load the files if they are saved results; return an empty dict for data files."""
        kinds = {is_saved_result(Path(name)) for name in self.files}
        if len(kinds) > 1:
            raise bv.DataError("Pass either data files or saved fits, not both.")
        if kinds == {False}:
            return {}
        changed = [f.name for f in fields(self)[1:] if getattr(self, f.name) not in (f.default, [])]
        if changed := [name for name in changed if name != "strict"]:
            is_negated = getattr(self, changed[0]) is False
            flag = _NEGATED[changed[0]] if is_negated else changed[0].replace("_", "-")
            raise bv.SpecificationError(f"A saved fit holds its data, so --{flag} does not apply.")
        stems = [Path(name).stem for name in self.files]
        names = stems if len(set(stems)) == len(stems) else self.files
        results = dict(zip(names, map(bv.load, self.files), strict=True))
        for name, result in results.items():
            if self.strict and not result.converged:
                warn(f"{name} has not converged.", ConvergenceWarning)
        return results

    def values(self) -> Any:
        """Read the chosen columns and dates, and report how the files were read."""
        if self.bars:
            frame = self._close_and_measure()
        elif self._bundled:
            frame = bv.datasets.load(self.files[0])
            say(f"{frame.attrs['description']}.")
            frame = frame.to_frame() if frame.ndim == 1 else frame
        else:
            frame = self._read_with(partial(bv.read, field=self.field))
        if missing := [name for name in [*(self.column or ()), *self._others] if name not in frame]:
            raise bv.DataError(
                f"There is no column {missing[0]!r}. The columns are {', '.join(map(repr, frame))}."
                + nearest(missing[0], frame)
            )
        series = self.column or [name for name in frame if name not in self._others]
        return self._between_dates(frame)[list(dict.fromkeys([*series, *self._others]))]

    def price_bars(self) -> Any:
        """Read the file's bars on the chosen dates, and report how they were read."""
        if len(self.files) > 1 or len(self.column or ()) > 1 or self._bundled:
            raise bv.SpecificationError("--bars takes one file, and the bars of one series in it.")
        for name in ("realized", "variance_x", "field", "freq", "given"):
            if getattr(self, name):
                raise bv.SpecificationError(f"--bars does not go with --{name.replace('_', '-')}.")
        series = self.column[0] if self.column else None
        return self._between_dates(self._read_with(partial(bv.read_bars, series=series)))

    def _read_with(self, reader: Callable[..., Any]) -> Any:
        """Read the files with the options that both readers take, and show the reader's notes."""
        names = "dayfirst", "decimal", "sheet", "encoding", "repeats"
        frame = reader(*self.files, **{name: getattr(self, name) for name in names})
        for note in frame.attrs["notes"]:
            say(in_flags(note))
        return frame

    def _between_dates(self, frame: Any) -> Any:
        """Return the rows from --since to --until."""
        is_numbered = frame.index.dtype.kind == "i"
        try:
            ends = [int(x) if x and is_numbered else x for x in (self.since, self.until)]
            return frame.loc[slice(*ends)]
        except (TypeError, ValueError, KeyError):
            raise bv.DataError(
                "--since and --until take dates such as 2015 or 2015-06-30."
            ) from None

    def _close_and_measure(self) -> Any:
        """Return the daily close and the default realized variance of the file's bars."""
        from bayesvol.data.bars.screening import is_intraday

        bars = self.price_bars()
        suspect: Any = self.suspect
        measure = bv.realized_variance(bars, percent=self.percent, suspect=suspect)
        close = bars["close"]
        source = "Garman and Klass's estimator"
        if is_intraday(bars.index):
            close = close.groupby(bars.index.normalize()).last()
            source = "the sum of the squared intraday returns"
        say(f"The realized variance is {source}, plus the squared overnight return.")
        frame = close.to_frame(bars.attrs["name"])
        frame[self.measure] = measure
        return frame

    @property
    def measure(self) -> str | None:
        """The name of the column of `values` that holds the realized variance, if there is one."""
        return _MEASURE_OF_BARS if self.bars else self.realized

    def apart(self, values: Any) -> tuple[Any, dict[str, Any]]:
        """Split `values` into the series and the covariates, keyed by the argument for each."""
        if self._others and self.freq:
            raise bv.SpecificationError("--freq cannot resample --variance-x or --realized.")
        if len(self._others) >= values.shape[1]:
            raise bv.DataError("No column is left for the series itself. Name it with --column.")
        columns = {"variance_x": self.variance_x, "realized": self.measure}
        covariates = {argument: values[names] for argument, names in columns.items() if names}
        return values.drop(columns=self._others), covariates

    @property
    def _others(self) -> list[str]:
        return list(dict.fromkeys(filter(None, [*(self.variance_x or ()), self.measure])))

    def kind_of(self, values: Any) -> Any:
        """Return the stated or inferred kind of the values, as one of the choices of --given."""
        if given := self.given or values.attrs.get("given"):
            return given
        signed = (values < 0).sum().div(values.count()).max() > 0.2
        return "as-is" if self._bundled or signed else "prices"

    def returns(self, values: Any, quietly: bool = False) -> Any:
        """Return the series to model, and report how they were computed."""
        y = self.converted(values)
        if self._is_taken_as_is(values):
            if not quietly:
                say("The values are modelled as they are.")
            return y
        given = self._conversion(values)
        what = "prices" if given == "prices" else f"{given} returns"
        counted = f"{len(y)} log returns in percent" if self.percent else f"{len(y)} log returns"
        if gaps := int(y.isna().any(axis="columns").sum()):
            counted += f", {gaps} of them missing"
        if not quietly:
            say(f"Took the values as {what}: {counted}.")
        for note in y.attrs["notes"]:
            say(note)
        return y

    def converted(self, values: Any) -> Any:
        """Return the series to model, without reporting how they were computed."""
        if self._is_taken_as_is(values):
            if self.suspect == "keep":
                from bayesvol.data.screening.suspects import unaccepted

                values.attrs["accepted"] = [suspect.key for suspect in unaccepted(values)]
            if self.drop_gaps:
                from bayesvol.data.screening.overlap import warn_of_short_series

                warn_of_short_series(values)
            return values.dropna() if self.drop_gaps else values
        options: dict[str, Any] = {"calendar": self.calendar, "suspect": self.suspect}
        is_spanned = self.span_gaps and self.kind_of(values) == "prices"
        options["gaps"] = "drop" if self.drop_gaps else "span" if is_spanned else "keep"
        given = self._conversion(values)
        return bv.returns(values, self.freq, self.percent, given=given, **options)

    def _is_taken_as_is(self, values: Any) -> bool:
        is_reworked = self.freq or self.suspect == "gap" or self.calendar
        return self.kind_of(values) == "as-is" and not is_reworked

    def _conversion(self, values: Any) -> Any:
        """Return the argument `given` of `bv.returns`."""
        given = self.kind_of(values)
        if given == "as-is" and not self._bundled:
            raise bv.DataError(
                "To resample returns, screen them or follow a calendar, say what they are: --given "
                "log, simple, log-percent or simple-percent."
            )
        return "log-percent" if given == "as-is" else given

    @property
    def _bundled(self) -> bool:
        name, *others = self.files
        return not others and not Path(name).exists() and name in bv.datasets.names()


def _suits_spanned_returns(model: Any) -> bool:
    """Return False for SV of one or two series, whose latent state runs through a closed day."""
    if not hasattr(model, "family"):
        return getattr(model, "func", model) is not bv.classical.sv
    traits = model.family.traits
    return traits.skips_gaps or traits.is_wide or not traits.allows_gaps


def is_saved_result(path: Path) -> bool:
    """Return whether the file holds a saved result, judging a missing file by its name."""
    if not path.is_file():
        return path.suffix == ".nc"
    with path.open("rb") as file:
        return file.read(4) == _HDF5
