"""One imagined evacuation, as a scenario that stays small however long the window is."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from planner.algorithms import registry
from planner.plan import Plan
from planner.scenario import Endangered, Network, Scenario, Threat
from planner.utility import DatasetUtility

TIME_LIMIT_SECONDS = 5


@dataclass(frozen=True)
class Trial:
    scenario: Scenario

    @classmethod
    def of(cls, network: Network, entries: tuple[Endangered, ...], intervals: int) -> "Trial":
        """The intervals after the last change of capacity become one, with their sum.

        That changes no optimum: whatever they can carry in turn, they can carry evenly spread.
        """
        kept = min(intervals, varying_intervals(network) + 1)
        if kept < intervals:
            links = []
            for link in network.links:
                rates = [link.rate_bps(interval) for interval in range(kept)]
                rates[-1] *= intervals - kept + 1
                links.append(replace(link, capacity_bps=tuple(rates)))
            network = replace(network, links=tuple(links))
        return cls(Scenario(network, Threat((kept + 0.5) * network.interval_seconds, entries)))

    @cached_property
    def plan(self) -> Plan:
        return registry.plan(self.scenario, time_limit_seconds=TIME_LIMIT_SECONDS)

    @property
    def saved_bytes(self) -> int:
        return sum(self.plan.saved.values())

    @property
    def lost_bytes(self) -> int:
        return sum(entry.data for entry in self.scenario.threat.endangered) - self.saved_bytes

    @property
    def share(self) -> float:
        """Of the worth of all the data; of its bytes where it is worth nothing."""
        if not self.lost_bytes:
            return 1
        everything = math.fsum(map(_full_worth, self.scenario.threat.endangered))
        if not everything:
            return self.saved_bytes / (self.saved_bytes + self.lost_bytes)
        return min(1, self.plan.utility / everything)

    def on(self, network: Network) -> "Trial":
        return Trial(replace(self.scenario, network=network))


def varying_intervals(network: Network) -> int:
    """How many intervals pass before every capacity has reached its last value."""
    return max((len(link.capacity_bps) - 1 for link in network.links), default=0)


def _full_worth(entry: Endangered) -> float:
    if isinstance(entry.utility, DatasetUtility):
        return math.fsum(dataset.value for dataset in entry.utility.datasets)
    return entry.utility.worth(entry.data)
