"""The largest scenario that the planner takes."""

from planner.errors import InputError
from planner.outcomes import timings
from planner.scenario import Scenario

MOST_ARCS = 3_000_000
"""Of (sites + directed links + places with data to save) x intervals."""
MOST_FLOW_ARCS = 150_000_000
"""Of those arcs x outcomes x lists of allowed sites: each pair has a flow of its own."""
MOST_BYTES = 10**18
"""Of all origins together, so that sums of flows fit in 64 bits."""


def check_size(scenario: Scenario) -> None:
    """Raise InputError, with the limit named, before any time or memory is spent."""
    network, origins = scenario.network, scenario.threat.endangered
    supplies = sum(1 + len(entry.buffered) for entry in origins)
    arcs = (len(network.sites) + len(network.links) + supplies) * scenario.intervals
    if arcs > MOST_ARCS:
        raise InputError(
            "threat.window",
            f"the scenario is too large: ({len(network.sites):,} sites + {len(network.links):,} "
            f"directed links + {supplies:,} sources) x {scenario.intervals:,} intervals is "
            f"{arcs:,} arcs, and the limit is {MOST_ARCS:,}; use a longer interval or a shorter "
            "window",
        )
    outcomes = len(timings(scenario))
    lists = len({e.allowed_sites and frozenset(e.allowed_sites) for e in origins})
    if arcs * outcomes * lists > MOST_FLOW_ARCS:
        raise InputError(
            "threat.endangered",
            f"the scenario is too large: {arcs:,} arcs x {outcomes:,} outcomes x {lists:,} "
            f"different allowed_sites is {arcs * outcomes * lists:,}, and the limit is "
            f"{MOST_FLOW_ARCS:,}; use a longer interval, or the same probabilities and "
            "allowed_sites for more sites",
        )
    data = sum(entry.unsaved + sum(entry.stored.values()) for entry in origins)
    if data > MOST_BYTES:
        cause = f"there are {data:,} bytes to save, and the limit is {MOST_BYTES // 10**15} PB"
        raise InputError("threat.endangered", cause)
