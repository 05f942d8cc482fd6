"""One commodity's flow, in exact bytes."""

import numpy as np

from planner.flow.residual import Indices, Residual
from planner.program.graph import Graph
from planner.time_expanded import Integers


class Flow:
    """A flow in the graph. Amounts are by origin, and `capacity` is what other flows leave it."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._arcs = Residual(graph.nodes, graph.tails, graph.heads, graph.capacity)

    def load(self) -> Integers:
        return self._arcs.flow()

    def sent(self) -> Integers:
        return self._graph.by_origin(self._arcs.flow(self._graph.supply))

    def resume(self, capacity: Integers, load: Integers) -> None:
        self._arcs.assign(slice(None), capacity - load, load)

    def start(self, capacity: Integers, amounts: Integers, *, early: bool = False) -> Indices:
        """Like `send` from no flow. Bytes go straight to the nearest safe room while they can.

        With `early`, which is slower, each interval is filled before the next is used.
        """
        graph, arcs, network = self._graph, self._arcs, self._graph.network
        room = capacity[graph.hold].reshape(-1, len(network.sites))
        direct = capacity.copy()
        direct[graph.keep] = np.tile(network.safe * network.plenty, network.intervals)
        direct[graph.hold] = (np.minimum(room, graph.held) * network.insecure).ravel()
        direct[graph.end] = np.minimum(capacity[graph.end], room.min(axis=0))
        arcs.reset(direct)
        if early:
            self._fill_intervals(direct, amounts)
        self.send(amounts - self.sent())

        kept = arcs.flow(graph.keep).reshape(room.shape).cumsum(axis=0).ravel()
        holding = arcs.flow(graph.hold) + kept
        arcs.assign(graph.hold, capacity[graph.hold] - holding, holding)
        arcs.assign(graph.keep, 0)
        ended = arcs.flow(graph.end)
        arcs.assign(graph.end, capacity[graph.end] - ended, ended)
        return self.send(amounts - self.sent())

    def send(self, amounts: Integers) -> Indices:
        """Save as much as possible of `amounts` more, and return the nodes behind the cut."""
        return self._push(amounts, self._graph.network.plenty)

    def send_whole(self, origin: int, size: int) -> bool:
        """Save `size` more bytes of an origin, or none."""
        before = self._arcs.spare.copy()
        amounts = np.zeros(len(self._graph.origins), np.int64)
        amounts[origin] = size
        if len(self.send(amounts)):
            self._arcs.spare[:] = before
            return False
        return True

    def secure(self, needs: Integers) -> None:
        """Give the origins that have less than their needs what the others have beyond theirs."""
        if ((missing := needs - self.sent()) > 0).any():
            self._push(missing, 0)

    def _push(self, amounts: Integers, room: int) -> Indices:
        excess = np.zeros(self._graph.nodes, np.int64)
        excess[self._graph.origin_nodes] = amounts
        excess[self._graph.sink] = -room
        return self._arcs.push(excess)

    def _fill_intervals(self, capacity: Integers, amounts: Integers) -> None:
        """Open the links interval by interval. Within one, the earliest deadline goes first."""
        graph, network = self._graph, self._graph.network
        self._arcs.assign(graph.link, 0)
        deadlines = network.deadline[[network.index[site] for site in graph.origins]]
        self.send(amounts)
        for interval in range(network.intervals):
            first = graph.link.start + interval * len(network.links)
            links = slice(first, first + len(network.links))
            self._arcs.assign(links, capacity[links])
            left = amounts - self.sent()
            for deadline in np.unique(deadlines[(left > 0) & (deadlines > interval)]):
                self.send(left * (deadlines == deadline))
