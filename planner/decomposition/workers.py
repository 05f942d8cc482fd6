"""The iteration on Dask: a region to a worker, which sends its border to its neighbours."""

import asyncio
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from planner.decomposition.circulation import Circulation, Floats
from planner.decomposition.region import Region, Report, Share, total
from planner.decomposition.steps import Form
from planner.time_expanded import Integers

SILENCE_SECONDS = 60
"""How long a region waits for a neighbour's border before it gives that neighbour up."""


def split(whole: Circulation, regions: int) -> Integers:
    """Each node's region. Regions are bands of nearby sites, so that few links cross them."""
    sites, site = np.unique(whole.site, return_inverse=True)
    links = ~(whole.is_sink[whole.tail] | whole.is_sink[whole.head])
    ends = site[whole.tail[links]], site[whole.head[links]]
    graph = csr_array((np.ones(len(ends[0])), ends), shape=(len(sites), len(sites)))
    rank: Integers = np.argsort(reverse_cuthill_mckee(graph))
    return rank[site] * min(regions, len(sites)) // len(sites)


class RegionActor:
    """A region as a Dask actor.

    Every method is a coroutine, which Dask runs on the worker's event loop. A plain method would
    hold the worker's only actor thread while it waits, and two plans on one cluster could deadlock.
    """

    def __init__(self, share: Share, form: Form) -> None:
        self._number = share.number
        self._region = Region(share, form)
        self._inbox = {n: asyncio.Queue[bytes]() for n in self._region.neighbours}

    async def advance(self, iterations: int, actors: Sequence[Any]) -> Report:
        region = self._region
        for _ in range(iterations):
            region.step()
            async with asyncio.timeout(SILENCE_SECONDS):
                sent = [actors[n].deliver(self._number, region.border(n)) for n in self._inbox]
                for delivery in sent:
                    await delivery
                for neighbour, inbox in self._inbox.items():
                    region.learn(neighbour, await inbox.get())
        return region.report()

    async def deliver(self, sender: int, border: bytes) -> None:
        self._inbox[sender].put_nowait(border)

    async def flow(self) -> Floats:
        return self._region.flow()


class Workers:
    """The regions on the workers of a Dask client: all of them, or the first `count`."""

    def __init__(self, whole: Circulation, form: Form, client: Any, count: int | None) -> None:
        addresses = sorted(client.nthreads())[:count]
        owner = split(whole, len(addresses))
        self._arc_owner = owner[whole.tail]
        started = [
            client.submit(
                RegionActor, Share.of(whole, owner, n), form, actor=True, pure=False, workers=[at]
            )
            for n, at in enumerate(addresses[: owner.max() + 1])
        ]
        self._started = started  # Dask drops an actor once nobody holds its future.
        self._actors = client.gather(started)

    def advance(self, iterations: int) -> Report:
        return total(_results(actor.advance(iterations, self._actors) for actor in self._actors))

    def flow(self) -> Floats:
        flow = np.zeros(len(self._arc_owner))
        for number, part in enumerate(_results(actor.flow() for actor in self._actors)):
            flow[self._arc_owner == number] = part
        return flow


def _results(calls: Iterable[Any]) -> list[Any]:
    """Start every call before waiting for any, since they wait for each other."""
    return [call.result() for call in list(calls)]
