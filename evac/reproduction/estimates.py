"""Means over the scenarios, with confidence intervals."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from scipy.special import stdtrit

CONFIDENCE = 0.95


class Sample(NamedTuple):
    """What one scenario gave for `measure`, on the curve `series`, at `x`."""

    measure: str
    series: str
    x: int
    value: float


class Estimate(NamedTuple):
    series: str
    x: int
    mean: float
    low: float
    high: float


def estimates(samples: Iterable[Sample]) -> dict[str, list[Estimate]]:
    """By measure, a point for each series and x, in the order in which they first come."""
    values: dict[tuple[str, str, int], list[float]] = defaultdict(list)
    for sample in samples:
        values[sample.measure, sample.series, sample.x].append(sample.value)
    found: dict[str, list[Estimate]] = defaultdict(list)
    for (measure, series, x), group in values.items():
        mean, margin = statistics.fmean(group), _margin(group)
        found[measure].append(Estimate(series, x, mean, mean - margin, mean + margin))
    return dict(found)


def _margin(values: Sequence[float]) -> float:
    """Half the width of Student's interval for the mean. It takes two values or more."""
    quantile = float(stdtrit(len(values) - 1, (1 + CONFIDENCE) / 2))
    return quantile * statistics.stdev(values) / math.sqrt(len(values))
