"""Maximum flows in any directed graph with 64-bit capacities (Dinic's algorithm)."""

import numpy as np
from numpy.typing import NDArray

from planner.flow.compiled import compiled
from planner.time_expanded import Integers

Indices = NDArray[np.int32]


class Residual:
    """A graph with a flow, which starts at zero and is kept from one `push` to the next.

    Each arc is a pair of slots, forward and backward, sorted by the node that they leave. Where
    paths are equally short, the one through the arcs that were listed first is used first.
    """

    def __init__(self, nodes: int, tails: Integers, heads: Integers, capacity: Integers) -> None:
        self.first = np.zeros(nodes + 1, np.int32)
        self.slot = np.empty(len(tails), np.int32)
        self.head = np.empty(2 * len(tails), np.int32)
        self.mate = np.empty(2 * len(tails), np.int32)
        self.spare = np.empty(2 * len(tails), np.int64)
        self._level = np.empty(nodes, np.int32)
        self._scratch = np.empty((3, nodes), np.int32)
        _sort_slots(tails, heads, self.first, self._scratch[0], self.slot, self.head, self.mate)
        self.reset(capacity)

    def reset(self, capacity: Integers) -> None:
        """Go back to no flow and no confinement."""
        self._level[:] = 0
        self.spare[:] = 0
        self.spare[self.slot] = capacity

    def flow(self, arcs: slice = slice(None)) -> Integers:
        return self.spare[self.mate[self.slot[arcs]]]

    def assign(self, arcs: slice, spare: Integers | int, flow: Integers | int = 0) -> None:
        """Set how much more the arcs can carry, and how much they carry now."""
        slots = self.slot[arcs]
        self.spare[slots] = spare
        self.spare[self.mate[slots]] = flow

    def push(self, excess: Integers) -> Indices:
        """Move as much as possible from nodes with positive `excess` to nodes with negative.

        `excess` is left holding what did not move. Returns the nodes that this remainder can
        reach, which are the source side of a minimum cut.
        """
        queue, cursor, path = self._scratch
        graph = self.first, self.head, self.mate, self.spare
        reached = _dinic(*graph, excess, self._level, queue, cursor, path)
        return self._scratch[0, :reached].copy()

    def confine(self, nodes: Indices) -> None:
        """Keep later pushes within `nodes`."""
        self._level[:] = -1
        self._level[nodes] = 0


@compiled
def _sort_slots(
    tails: Integers,
    heads: Integers,
    first: Indices,
    cursor: Indices,
    slot: Indices,
    head: Indices,
    mate: Indices,
) -> None:
    for arc in range(len(tails)):
        first[tails[arc] + 1] += 1
        first[heads[arc] + 1] += 1
    for node in range(len(cursor)):
        first[node + 1] += first[node]
        cursor[node] = first[node]
    for arc in range(len(tails)):
        forward = cursor[tails[arc]]
        cursor[tails[arc]] += 1
        backward = cursor[heads[arc]]
        cursor[heads[arc]] += 1
        slot[arc] = forward
        head[forward], head[backward] = heads[arc], tails[arc]
        mate[forward], mate[backward] = backward, forward


@compiled
def _dinic(
    first: Indices,
    head: Indices,
    mate: Indices,
    spare: Integers,
    excess: Integers,
    level: Indices,
    queue: Indices,
    cursor: Indices,
    path: Indices,
) -> int:
    """`level` is 0 for a node not yet seen and -1 for one out of bounds, before and after."""
    sources = 0
    for node in range(len(excess)):
        if excess[node] > 0:
            queue[sources] = node
            sources += 1
    while True:
        waiting = 0
        for place in range(sources):
            if excess[queue[place]] > 0:
                queue[waiting] = queue[place]
                waiting += 1
        sources = waiting
        reached, found = _find_levels(first, head, spare, excess, level, queue, sources)
        if found:
            for place in range(reached):
                cursor[queue[place]] = first[queue[place]]
            for place in range(sources):
                _drain(first, head, mate, spare, excess, level, cursor, path, queue[place])
        for place in range(reached):
            level[queue[place]] = 0
        if not found:
            return reached


@compiled
def _find_levels(
    first: Indices,
    head: Indices,
    spare: Integers,
    excess: Integers,
    level: Indices,
    queue: Indices,
    sources: int,
) -> tuple[int, bool]:
    """Search breadth first. Returns how many nodes were reached, and whether any wants flow."""
    for place in range(sources):
        level[queue[place]] = 1
    reached, place, found = sources, 0, False
    while place < reached:
        node = queue[place]
        place += 1
        if excess[node] < 0:
            found = True
        for slot in range(first[node], first[node + 1]):
            if spare[slot] > 0 and level[head[slot]] == 0:
                level[head[slot]] = level[node] + 1
                queue[reached] = head[slot]
                reached += 1
    return reached, found


@compiled
def _drain(
    first: Indices,
    head: Indices,
    mate: Indices,
    spare: Integers,
    excess: Integers,
    level: Indices,
    cursor: Indices,
    path: Indices,
    source: int,
) -> None:
    """Send the source's excess along paths that rise one level a step, until none is left."""
    node, depth = source, 0
    while excess[source] > 0:
        if excess[node] < 0:
            amount = min(excess[source], -excess[node])
            for step in range(depth):
                amount = min(amount, spare[path[step]])
            excess[source] -= amount
            excess[node] += amount
            for step in range(depth - 1, -1, -1):
                spare[path[step]] -= amount
                spare[mate[path[step]]] += amount
                if spare[path[step]] == 0:
                    depth = step
        else:
            slot, end, wanted = cursor[node], first[node + 1], level[node] + 1
            while slot < end and (spare[slot] == 0 or level[head[slot]] != wanted):
                slot += 1
            cursor[node] = slot
            if slot < end:
                path[depth] = slot
                depth += 1
            elif depth == 0:
                return
            else:
                depth -= 1
                cursor[head[mate[path[depth]]]] += 1
        node = head[path[depth - 1]] if depth else source
