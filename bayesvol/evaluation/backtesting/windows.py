"""Backtest windows, each of which is one fit and its forecasts up to the next refit."""

import hashlib
import json
import uuid
import zipfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from bayesvol import budgets
from bayesvol.backend import parallel
from bayesvol.backend.jit import Floats
from bayesvol.data.dates import label
from bayesvol.data.returns import FEWEST_OBSERVATIONS, Returns
from bayesvol.evaluation.backtesting import fitters, tails
from bayesvol.evaluation.backtesting.scoring import Question, Scorer
from bayesvol.exceptions import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    ReliabilityWarning,
    collected,
    warn,
)
from bayesvol.inference.filtering.filtered import advanced, cloud_of, warn_if_degenerate
from bayesvol.model.abilities import Span
from bayesvol.portfolio.asynchrony import warn_of_asynchrony
from bayesvol.portfolio.positions import Book
from bayesvol.results.naming import listing

_LOG_SCORES_ONLY = Question(Book({}, None, ""))


@dataclass(frozen=True)
class Outcome:
    """The forecasts and diagnostics of one window.

    `arrays` are indexed by date, portfolio and level, and `facts` describe the whole window. If
    `facts["error"]` is not empty, only the first `facts["made"]` forecasts are the window's own.
    """

    arrays: dict[str, Floats]
    facts: dict[str, Any]


@dataclass(frozen=True)
class Window:
    """A fit to the first `size` observations of `returns`, and forecasts of the later ones.

    Attributes
    ----------
    question
        What to forecast. Without levels, as by default, only log scores are computed, and a filter
        failure is raised.
    skipped
        The number of origins after the fit that are filtered without a forecast.
    """

    name: Any
    fitter: fitters.Fitter
    returns: Returns
    size: int
    seed: int
    options: Mapping[str, Any]
    question: Question = _LOG_SCORES_ONLY
    particles: int = budgets.FILTER_PARTICLES
    skipped: int = 0

    @cached_property
    def key(self) -> str | None:
        """A hash of all the inputs to the outcome; None if the fitter has no stable identity."""
        if (fitter := fitters.identity(self.fitter)) is None:
            return None
        options = sorted((k, v) for k, v in self.options.items() if k != "cores")
        book, *settings, closed = self.question
        fitting = fitter, self.size, self.seed, options, self.particles, self.skipped
        text = _version(), tails.POINTS, *fitting, book.convention, *settings
        data = self.returns
        arrays = [data.values, data.x, data.variance_x, data.log_realized]
        arrays += book.portfolios.values()
        arrays += (x.loc[data.index].to_numpy() for x in (book.by_date, closed) if x is not None)
        digest = hashlib.sha256(repr((text, [x.shape for x in arrays])).encode())
        for array in arrays:
            digest.update(array.tobytes())
        return digest.hexdigest()[:32]

    @property
    def count(self) -> int:
        """The number of forecasts that the window makes."""
        return len(self.returns) - self.size - self.skipped - (self.question.horizon - 1)

    def _warn_of_asynchrony(self, start: Any, train: Returns, is_modelled: np.ndarray) -> None:
        positions = self.question.positions(self.returns.index[self.size :])[0]
        if len(positions) == 1 and not start.model.family.traits.has_cross_lags:
            warn_of_asynchrony(train.frame, positions[0, is_modelled], self.question.horizon)

    def _modelled_series(self) -> tuple[Returns, np.ndarray]:
        """Return the data without any series that is not yet, or no longer, listed; and a mask."""
        counts = (~np.isnan(self.returns.values[: self.size])).sum(axis=0)
        is_listed = counts >= FEWEST_OBSERVATIONS
        if is_listed.all() or is_listed.sum() < 2 or not self.question.levels:
            return self.returns, np.ones(is_listed.size, bool)
        return replace(self.returns, frame=self.returns.frame.loc[:, is_listed]), is_listed

    def run(self) -> Outcome:
        """Fit and forecast, and return the outcome with any warnings recorded in its `facts`."""
        returns, is_modelled = self._modelled_series()
        train = returns.rows(slice(self.size))
        horizon = self.question.horizon
        made = self.count
        failure = ""
        with collected() as notes:
            if not is_modelled.all():
                names = listing(list(map(repr, self.returns.frame.columns[~is_modelled])))
                warn(f"Left out for too few observations: {names}.", DataWarning)
            options = {"paths": 0, **self.options, "seed": self.seed}
            fit = fitters.fit_with(self.fitter, train.frame, train.covariates, options)
            start = fit.state()
            self._warn_of_asynchrony(start, train, is_modelled)
            later = returns.rows(slice(train.index.get_loc(start.origin) + 1, None))
            to_filter = later.rows(slice(len(later) - (horizon - 1)))
            scoring = train, later, self.count, self.question, self.seed, is_modelled
            scorer = Scorer(*scoring)
            try:
                state = advanced(start, to_filter, self.particles, self.seed, scorer)
            except DataError as error:
                if not self.question.levels or scorer.position <= scorer.unscored:
                    raise DataError(_diagnosed(error, fit)) from error
                # Dropping the earlier forecasts too would select them with hindsight.
                made = scorer.position - scorer.unscored
                failure = _diagnosed(error, fit)
                to_filter = to_filter.rows(slice(scorer.position))
                scorer = Scorer(*scoring)
                state = advanced(start, to_filter, self.particles, self.seed, scorer)
            warn_if_degenerate(state)
        if horizon == 1:
            scores = state.log_scores.reindex(self.returns.index[self.size + self.skipped :])
            scorer.arrays["log_score"] = scores.to_numpy()
        # The dispersion of the final weights estimates the variance of the window's log score.
        mc_variance = max(1 / state.effective_draws - 1 / cloud_of(state).draws, 0) + scorer.noise
        facts = {
            "converged": bool(state.converged and not failure),
            "effective_draws": state.effective_draws,
            "mc_error": float(mc_variance**0.5),
            "warnings": " ".join(map(str, notes)),
            "error": failure,
            "made": made,
        }
        return Outcome(scorer.arrays, facts)


@cache
def _version() -> str:
    return metadata.version("bayesvol")


def _diagnosed(error: Exception, fit: Any) -> str:
    """Return the filter's error, followed by the fit's warnings, which often explain it."""
    messages = [*getattr(fit, "problems", ()), *fit.doubts]
    return " ".join([str(error), *dict.fromkeys(messages)])


def error_of(result: Outcome | Exception) -> str:
    """Return why a window failed, during or after its fit, or "" if it did not fail."""
    return str(result) or repr(result) if isinstance(result, Exception) else result.facts["error"]


def spans(first: int, total: int, refit: int, length: int | None) -> list[Span]:
    """Return the span of each window."""
    starts = range(first, total, refit)
    return [(0 if length is None else max(t - length, 0), t, min(t + refit, total)) for t in starts]


def seed_at(seed: int, position: int) -> int:
    """Return a window's own seed, so that its results do not depend on when or where it runs."""
    return int(np.random.SeedSequence([seed, position]).generate_state(1)[0])


def run_all(
    windows: Sequence[Window],
    folder: Path | None,
    executor: parallel.Executor,
    progress: str | None,
    is_kept: bool = False,
    ready: Sequence[Outcome | None] = (),
) -> list[Outcome | Exception]:
    """Return each window's outcome or exception, using `folder` as a cache of outcomes.

    A folder `is_kept` after the run if the user chose it. An unwritable folder does not stop the
    run, and causes a warning only if it is kept. `ready` holds the outcome of each window that a
    batch has already run, and otherwise None. Those are quick to compute again, so they are saved
    only in a folder that is kept.
    """
    results: list[Any] = list(ready) or [None] * len(windows)
    failure = None

    def file_of(i: int) -> Path | None:
        return folder / f"{key}.npz" if folder and (key := windows[i].key) else None

    def save(i: int) -> None:
        nonlocal failure
        try:
            _write(file_of(i), results[i])
        except OSError as error:
            failure = error

    for i, result in enumerate(results):
        if result is None:
            results[i] = _read(file_of(i))
        elif is_kept:
            save(i)
    missing = [i for i, result in enumerate(results) if result is None]
    jobs = [(windows[i],) for i in missing]
    with parallel.finishing(Window.run, jobs, executor, progress) as finished:
        for job, future in finished:
            try:
                results[missing[job]] = future.result()
            except Exception as error:
                results[missing[job]] = error
            else:
                save(missing[job])
    if failure is not None and is_kept:
        warn(
            f"The checkpoints could not be saved in {folder} ({failure.strerror or failure}), so "
            "another run will recompute these windows.",
            ReliabilityWarning,
        )
    return results


def report_trouble(
    windows: Sequence[Window], results: Sequence[Outcome | Exception], carried: int = 0
) -> None:
    """Issue one warning for each kind of problem, quoting its first occurrence.

    `carried` is the number of forecasts that earlier fits made in place of failed ones.
    """
    in_order = "failed", "have not converged", "gave a warning"
    kinds: dict[str, list[tuple[Window, str]]] = {kind: [] for kind in in_order}
    for window, result in zip(windows, results, strict=True):
        if isinstance(result, Exception) or result.facts["error"]:
            kinds["failed"].append((window, error_of(result)))
        elif text := result.facts["warnings"]:
            kind = "gave a warning" if result.facts["converged"] else "have not converged"
            kinds[kind].append((window, text))
    for kind, cases in kinds.items():
        for window, text in cases[:1]:
            if kind == "failed" and carried:
                text += f" The last successful fit was carried forward for {carried} forecasts."
            warn(
                f"{len(cases)} of {len(windows)} windows {kind}. The first is the window of "
                f"{window.name!r} ending on {label(window.returns.index[window.size - 1])}: {text}",
                ConvergenceWarning if "converged" in kind else ReliabilityWarning,
            )


def _write(file: Path | None, outcome: Outcome) -> None:
    """Save an outcome. A damaged file is recomputed, so it need not be flushed to the disk."""
    if file is not None:
        scratch = file.with_name(f".{uuid.uuid4().hex}")
        try:
            with scratch.open("wb") as stream:
                np.savez(stream, facts=json.dumps(outcome.facts), **outcome.arrays)  # type: ignore[arg-type]
            scratch.replace(file)
        finally:
            scratch.unlink(missing_ok=True)


def _read(file: Path | None) -> Outcome | None:
    """Return a cached outcome, or None if the file is missing or damaged and must be recomputed."""
    if file is not None:
        with (
            suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile),
            file.open("rb") as stream,
        ):
            arrays = dict(np.load(stream))
            facts = json.loads(str(arrays.pop("facts")))
            return Outcome(arrays, facts)
    return None
