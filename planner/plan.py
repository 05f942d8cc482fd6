"""A plan: the transfers that an algorithm chose, and what they save."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

FORMAT = 1


class Transfer(NamedTuple):
    """Bytes of one origin, moved along a simple path within one interval."""

    interval: int
    origin: str
    path: tuple[str, ...]
    bytes: int


@dataclass(frozen=True)
class Plan:
    """`saved` is what the transfers add to the safe sites, by origin.

    `upper_bound` is a proven bound on any plan's utility, or None where the algorithm proves none.
    """

    algorithm: str
    utility: float
    upper_bound: float | None
    solve_seconds: float
    saved: Mapping[str, int]
    transfers: tuple[Transfer, ...]
    whole_datasets: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def to_json(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "algorithm": self.algorithm,
            "utility": self.utility,
            "upper_bound": self.upper_bound,
            "solve_seconds": self.solve_seconds,
            "saved": dict(self.saved),
            "whole_datasets": {site: list(names) for site, names in self.whole_datasets.items()},
            "transfers": [{**t._asdict(), "path": list(t.path)} for t in self.transfers],
        }
