"""Detection of jumps in one series that look like price errors rather than market moves.

A real crash comes with other large moves around it, and seldom has the size of a round ratio, so
each move is compared with the moves before and after it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]

_SPLITS = {"3-for-2": 1.5, "5-for-2": 2.5}
_SPLITS |= {f"{n}-for-1": n for n in (2, 3, 4, 5, 6, 7, 8, 9, 12, 15, 20, 25, 30, 40, 50)}
_SPLITS |= {f"1-for-{n}": 1 / n for n in (2, 3, 4, 5, 6, 7, 8, 12, 15, 20, 25, 30, 40, 50)}
_SPLIT_SIZED = 0.3  # a log return
_NEIGHBOURS = 20
_MAX_LOCAL_SD = 0.2  # the local sd above which any price ratio could be a real move
_SPIKE = 9.0  # local standard deviations
_SPIKE_DATES = 3  # observations within which a spike is reversed
_SMALLEST_SPIKE = 0.02  # a log return
REACH = _NEIGHBOURS + _SPIKE_DATES + 1  # the returns on each side that bear on a jump's verdict


class Jump(NamedTuple):
    """A suspect move at one position. `undone` is the position of a later reversal, if any."""

    position: int
    undone: int | None
    kind: str
    cause: str


def jumps_in(r: Floats) -> list[Jump]:
    """Return the suspect jumps in the log returns `r`, which are in decimals and have no gaps."""
    jumps: list[Jump] = []
    reversals: set[int | None] = set()
    for jump in _classify(r, _candidates(r)):
        if jump.position not in reversals:
            jumps.append(jump)
            reversals.add(jump.undone)
    return jumps


def without_powers_of_ten(r: Floats) -> Floats:
    """Return the log returns as they would be if no decimal point had been misplaced.

    Local standard deviations are estimated from these. Misplaced decimal points may contaminate
    every return in a window, which is beyond the breakdown point of any robust estimator.
    """
    remainders = r - np.log(10) * np.round(r / np.log(10))
    return np.where(np.abs(remainders) < _MAX_LOCAL_SD, remainders.round(12), r)


def possible_jumps(r: Floats) -> np.ndarray:
    """Return the positions that `jumps_in` might report if `r` were cut short on one side."""
    sizes = np.abs(r)
    sums = np.append(0, sizes.cumsum())
    t = np.arange(r.size)
    starts = np.array([t - _NEIGHBOURS, t + _SPIKE_DATES + 1]).clip(0, r.size)
    ends = (starts + _NEIGHBOURS).clip(max=r.size)
    ends[0] = t
    means = (sums[ends] - sums[starts]) / (ends - starts).clip(min=1)
    calmer = np.where(ends - starts == _NEIGHBOURS, means, np.inf).min(axis=0)
    is_spike = (sizes > 0.9 * _SMALLEST_SPIKE) & (sizes > 0.8 * _SPIKE * calmer)
    return np.flatnonzero(is_spike | (sizes > 0.8 * _SPLIT_SIZED))


def _candidates(r: Floats) -> np.ndarray:
    """Return the positions of the candidate jumps, of which clean data have very few.

    The data of every fit are screened, so this must be fast.
    """
    sizes = np.abs(r)
    padded = np.concatenate([r, np.zeros(_SPIKE_DATES)])
    is_undone = np.zeros(r.size, bool)
    for lag in range(1, _SPIKE_DATES + 1):
        is_undone |= r * padded[lag : lag + r.size] < -0.6 * r * r
    sums = np.concatenate([[0], sizes.cumsum()])
    t = np.flatnonzero(is_undone & (sizes > _SMALLEST_SPIKE))
    first = np.maximum(t - _NEIGHBOURS, 0)
    last = np.minimum(t + _NEIGHBOURS + 1, r.size)
    is_large = sizes[t] > 5 * (sums[last] - sums[first]) / (last - first)
    return np.union1d(np.flatnonzero(sizes > _SPLIT_SIZED), t[is_large])


def _classify(r: Floats, suspects: np.ndarray) -> Iterator[Jump]:
    if not suspects.size:
        return
    ordinary = without_powers_of_ten(r)
    for t in map(int, suspects):
        before = _sd(ordinary[max(t - _NEIGHBOURS, 0) : t])
        after = _sd(ordinary[t + 1 : t + 1 + _NEIGHBOURS])
        sd = max(before, after)
        if sd > _MAX_LOCAL_SD:
            continue
        jump = _power_of_ten(r, t, sd) or _spike(r, t, ordinary, before)
        if jump := jump or _split(r, t, ordinary, before):
            yield jump
        elif sd and abs(r[t]) > max(np.log(2.5), 25 * sd):
            yield Jump(t, None, "implausible move", "a wrong price, or a change of unit")


def _sd(r: Floats) -> float:
    """Return a standard deviation that is robust to other errors in `r`, or 0 if it is unknown."""
    sizes = np.abs(r[r != 0])
    if sizes.size < 3:
        return 0.0
    is_ordinary = (sizes < _SPLIT_SIZED) | (sizes < 8 * np.median(sizes))
    return float(np.sqrt(np.pi / 2) * sizes[is_ordinary].mean())


def _power_of_ten(r: Floats, t: int, sd: float) -> Jump | None:
    power = round(r[t] / np.log(10))
    tolerance = min(max(5 * sd, 0.08), 0.5)
    if power == 0 or not sd or abs(r[t]) < 10 * sd or abs(r[t] - power * np.log(10)) > tolerance:
        return None
    factor = f"{10 ** min(abs(power), 18):,}"
    reversals = np.flatnonzero(np.abs(r[t + 1 :] + power * np.log(10)) < max(tolerance, 0.3))
    if reversals.size:
        side = "high" if power > 0 else "low"
        cause = f"a misplaced decimal point: prices {factor} times too {side}"
        return Jump(t, t + 1 + int(reversals[0]), "power of ten", cause)
    cause = f"a misplaced decimal point, a change of unit or a split, by a factor of {factor}"
    return Jump(t, None, "power of ten", cause)


def _spike(r: Floats, t: int, ordinary: Floats, before: float) -> Jump | None:
    for end in range(t + 1, min(t + _SPIKE_DATES + 1, len(r))):
        sd = max(before, _sd(ordinary[end + 1 : end + 1 + _NEIGHBOURS]))
        is_undone = abs(r[t : end + 1].sum()) < max(0.2 * abs(r[t]), 3 * sd)
        if sd and r[t] * r[end] < 0 and min(abs(r[t]), abs(r[end])) > _SPIKE * sd and is_undone:
            return Jump(t, end, "spike", "a wrong price")
    return None


def _split(r: Floats, t: int, ordinary: Floats, before: float) -> Jump | None:
    name = min(_SPLITS, key=lambda name: abs(r[t] + np.log(_SPLITS[name])))
    remainder = abs(r[t] + np.log(_SPLITS[name]))
    after = _sd(ordinary[t + 1 : t + 1 + _NEIGHBOURS // 2])
    sd = max(before, after)
    raises_volatility = before and after > 4 * before  # as a crash or a broken peg does
    if not sd or abs(r[t]) < max(7 * sd, _SPLIT_SIZED) or raises_volatility:
        return None
    if remainder > max(4.5 * (before or after), 0.1 * abs(r[t])):
        return None
    return Jump(t, None, "split", f"an unadjusted {name} split")
