"""The rules that tell a trend from chance. Each takes one figure a run, oldest first."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Series = NDArray[np.float64]

FEWEST_RUNS = 3
"""So many runs must have had trouble, since one accident and one more are no trend."""
FALSE_ALARMS = 0.01
"""The chance that any of a steady fleet's series is called worsening."""
_GROWTH = 2.0
_CLIMB = 3.7  # Student's t, which chance passes about once in a thousand.
_LATEST_RUNS = 5
# What one run can add to the evidence, so that it never outweighs several others.
_MOST_SURPRISE = 12.0
_LEAST_EXPECTED = 0.01
# The ways to be worn: for each of the last 20 runs, how many times the usual failures come on top.
_WEAR = np.array(
    [
        now / growth ** np.arange(19, -1, -1)
        for now in (3, 10, 30, 100, 300)
        for growth in (1.0, 1.15, 1.4, 2.0)
    ]
)


@dataclass(frozen=True)
class Evidence:
    """That a series has more failures than is usual, as the logarithm of the odds."""

    peak: float = 0.0
    """Of the worst stretch of runs."""
    current: float = 0.0
    """Of the worst stretch that lasts up to the latest run."""


def surprise(counts: Series, expected: Series) -> Series:
    """What each run adds to the evidence: the exponent of Chernoff's bound on a Poisson tail,
    less 1, so that runs without a failure take away from it."""
    expected = np.maximum(expected, _LEAST_EXPECTED)
    counts = np.maximum(counts, expected)
    exponents = counts * np.log(counts / expected) - counts + expected
    return np.minimum(exponents, _MOST_SURPRISE) - 1


def evidence(surprises: Series) -> Evidence:
    """Page's cumulative sum."""
    if not len(surprises):
        return Evidence()
    sums = np.cumsum(surprises)
    since_lowest = sums - np.minimum.accumulate(np.minimum(sums, 0))
    return Evidence(float(since_lowest.max()), float(since_lowest[-1]))


def odds_of_wear(counts: Series, expected: Series) -> float:
    """The logarithm of how much better a worn contact explains the last runs than a sound one.

    It adds up single failures over many runs, which `evidence` forgets. So it can rank edges of
    which none is suspect yet.
    """
    counts, expected = counts[-_WEAR.shape[1] :], expected[-_WEAR.shape[1] :]
    extra = _WEAR[:, _WEAR.shape[1] - len(counts) :]
    likelihoods = np.log1p(extra) @ counts - extra @ expected
    return float(np.logaddexp.reduce(likelihoods) - math.log(len(extra)))


def has_grown(counts: Series, exposures: Series, rivals: int) -> bool:
    """Whether events have lately come more often, for each unit of exposure, than they did before.

    If the rate is steady, the events of the last runs are a binomial share of all, whatever that
    rate is. `rivals` is the number of series that are put to this test, each of which is one more
    chance to be wrong. But events come in clusters too, as from a tile that is badly seated in one
    run. So the runs must also climb in rank, in which each has one voice.
    """
    lengths = _lengths(len(counts))
    total, exposure = counts.sum(), exposures.sum()
    needed = math.log(max(1, rivals * len(lengths)) / FALSE_ALARMS)
    for length in lengths:
        late, late_exposures = counts[-length:], exposures[-length:]
        part = late_exposures.sum() / exposure
        if late.sum() <= _GROWTH * (total - late.sum()) * part / (1 - part):
            continue
        if np.count_nonzero(late) < FEWEST_RUNS:
            continue
        # The worst run may be a knock on the table, so it counts only as much as the next.
        rates = late / late_exposures
        lately = float(np.minimum(rates, np.partition(rates, -2)[-2]) @ late_exposures)
        before = float(total - late.sum())
        if lately <= _GROWTH * before * part / (1 - part):
            continue
        exponent = lately * math.log(lately / (part * (lately + before)))
        if before:
            exponent += before * math.log(before / ((1 - part) * (lately + before)))
        rates = counts / exposures
        if exponent >= needed and (_climbs(rates[-4 * length :]) or _top_all(rates, length)):
            return True
    return False


def has_risen(values: Series, margin: float) -> bool:
    """Whether each of the latest values lies well above nine in ten of the first half."""
    if len(values) < 2 * _LATEST_RUNS:
        return False
    usual = np.quantile(values[: len(values) // 2], 0.9)
    return bool(values[-_LATEST_RUNS:].min() > usual + margin)


def _lengths(runs: int) -> list[int]:
    """The numbers of late runs to try. Each leaves some runs to compare them with."""
    lengths, length = [], FEWEST_RUNS
    while length <= runs - FEWEST_RUNS:
        lengths.append(length)
        length = round(1.5 * length)
    return lengths


def _top_all(rates: Series, length: int) -> bool:
    """Whether the last runs are the worst of all, where that is unlikely by chance."""
    are_worst = rates[-length:].min() > rates[:-length].max()
    return bool(are_worst) and math.comb(len(rates), length) * FALSE_ALARMS >= 2


def _climbs(rates: Series) -> bool:
    """Whether the runs' ranks rise with time, by Spearman's test."""
    _, which, ties = np.unique(rates, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(ties) - ties / 2)[which]
    if len(ties) < 2:
        return False
    r = np.corrcoef(ranks, np.arange(len(ranks)))[0, 1]
    return bool(r > 0 and r * r * (len(ranks) - 2) >= _CLIMB**2 * (1 - r * r))
