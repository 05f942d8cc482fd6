"""Lanes: the transfers of a plan, made real as a path, a rate and a TCP port.

Rates here are wire rates: they count headers, as links and meters do.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

from msgspec import Struct
from msgspec.structs import replace

from planner.scenario import Ends

MAX_RATE_BPS = 4 * 10**12
"""A meter's rate is 32 bits of kbit/s, so a faster transfer takes several lanes."""


class Stream(Struct, frozen=True):
    """A transfer as a rate."""

    origin: str
    path: tuple[str, ...]
    rate_bps: int

    @property
    def links(self) -> list[Ends]:
        return list(pairwise(self.path))


class Lane(Stream, frozen=True):
    """A stream with a `number`, which gives it its port and its meter.

    A lane that the plan no longer needs has rate 0 and a time at which it `closes_at`. Until then
    it keeps its rules and its `metered_bps`, so that its last chunk and receipt get through.
    """

    number: int
    metered_bps: int
    closes_at: float | None = None


def load(streams: Iterable[Stream]) -> Counter[Ends]:
    """The rate on each link."""
    total: Counter[Ends] = Counter()
    for stream in streams:
        for ends in stream.links:
            total[ends] += stream.rate_bps
    return total


def fitted_rates(streams: Sequence[Stream], available: Mapping[Ends, int]) -> list[int]:
    """The streams' rates, each slowed in proportion to its most overloaded link."""
    total = load(streams)
    return [
        min(s.rate_bps * min(available.get(e, 0), total[e]) // total[e] for e in s.links)
        if s.rate_bps
        else 0
        for s in streams
    ]


def assign(
    streams: Sequence[Stream], lanes: Sequence[Lane], numbers: Iterable[int], closes_at: float
) -> list[Lane]:
    """The lanes that carry `streams`, then those that are closing.

    A lane keeps its number, and so its connection, while its path stays. New lanes take theirs
    from `numbers`; when those run out, the slowest streams go without.
    """
    spare = list(lanes)
    taken = {lane.number for lane in lanes}
    free = (number for number in numbers if number not in taken)
    assigned = []
    for stream in sorted(streams, key=lambda s: -s.rate_bps):
        parts = -(-stream.rate_bps // MAX_RATE_BPS)
        for _ in range(parts):
            old = next(
                (s for s in spare if (s.origin, s.path) == (stream.origin, stream.path)), None
            )
            if old is not None:
                spare.remove(old)
            number = next(free, None) if old is None else old.number
            if number is not None:
                rate = stream.rate_bps // parts
                assigned.append(Lane(stream.origin, stream.path, rate, number, rate))
    return assigned + [replace(s, rate_bps=0, closes_at=s.closes_at or closes_at) for s in spare]


def lowered(old: Sequence[Lane], new: Sequence[Lane], available: Mapping[Ends, int]) -> list[Lane]:
    """The step between two sets of lanes: each at the lower of its rates, and a new one at 0."""
    before = dict(zip((lane.number for lane in old), fitted_rates(old, available), strict=True))
    return [replace(lane, rate_bps=min(lane.rate_bps, before.get(lane.number, 0))) for lane in new]
