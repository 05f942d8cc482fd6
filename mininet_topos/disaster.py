"""What befalls the emulation during a run: changing capacities, deadlines and faults."""

import contextlib
import shutil
import time
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from mininet_topos.background import Background
from mininet_topos.deployment import Deployment, Process
from mininet_topos.emulation import Emulation
from mininet_topos.faults import Fault
from mininet_topos.folders import Folders
from mininet_topos.isolation import run
from planner.scenario import Ends, Network

RESTART_SECONDS = 0.5
"""How long the service manager takes to start a killed process again."""
SPARE_DISK_BYTES = 64 * 2**20


class Disks:
    """Small file systems for the stores that a fault will fill, so that they really run out."""

    def __init__(self, network: Network, faults: Iterable[Fault], folders: Folders) -> None:
        self._folders = folders
        sites = {fault.sites[0] for fault in faults if fault.kind == "disk-full"}
        self._disks = {site: folders.scratch / f"disk-{n}" for n, site in enumerate(sites)}
        for site, disk in self._disks.items():
            size = 2 * network.site[site].storage + SPARE_DISK_BYTES
            for folder in (disk, folders.store(site)):
                folder.mkdir(parents=True)
            run("mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", disk)
            (disk / "store").mkdir()
            run("mount", "--bind", disk / "store", folders.store(site))

    def fill(self, site: str) -> None:
        disk = self._disks[site]
        run("mount", "-o", f"remount,size={shutil.disk_usage(disk).used + 2**23}", disk)
        with contextlib.suppress(OSError), (disk / "ballast").open("ab", buffering=0) as ballast:
            while True:
                ballast.write(bytes(2**16))

    def unmount(self) -> None:
        """Leave each store's content in its ordinary folder."""
        for site, disk in self._disks.items():
            run("umount", "--lazy", self._folders.store(site))
            shutil.copytree(disk / "store", self._folders.store(site), dirs_exist_ok=True)


class Disaster:
    def __init__(
        self,
        network: Network,
        emulation: Emulation,
        deployment: Deployment,
        disks: Disks,
        folders: Folders,
    ) -> None:
        self._network, self._emulation, self._deployment = network, emulation, deployment
        self._disks, self._folders = disks, folders
        self._rates_bps = network.rates_bps(0)
        self._traffic: list[tuple[Background, float]] = []
        self._links_down: set[frozenset[str]] = set()
        self.destroyed: set[str] = set()
        self.lost: set[str] = set()
        """The destroyed sites whose switch and store are gone too."""

    def other_bytes(self) -> Counter[Ends]:
        """The background traffic that has crossed each link."""
        crossed: Counter[Ends] = Counter()
        for flow, _ in self._traffic:
            crossed[flow.ends] += flow.received_bytes
        return crossed

    def widen_for(self, interval: int) -> None:
        coming = self._network.rates_bps(interval)
        self._emulation.shape({e: max(rate, coming[e]) for e, rate in self._rates_bps.items()})

    def begin_interval(self, interval: int) -> None:
        self._rates_bps = self._network.rates_bps(interval)
        for flow, share in self._traffic:
            flow.rate_bps = share * self._rates_bps.get(flow.ends, 0)
        self._emulation.shape(self._rates_bps)

    def destroy(self, sites: Iterable[str]) -> None:
        if fresh := set(sites) - self.destroyed:
            self.destroyed |= fresh
            self._emulation.cut_off(fresh)
            for site in fresh:
                self._deployment.agents[site].kill()

    def inflict(self, fault: Fault) -> None:
        if not self.destroyed.isdisjoint(fault.sites) and fault.kind != "site-lost":
            return
        match fault.kind, fault.sites:
            case "link-down", (a, b):
                self._links_down.add(frozenset(fault.sites))
                self._emulation.set_links([(a, b), (b, a)], up=False)
            case "traffic", (a, b):
                for ends in ((a, b), (b, a)):
                    rate_bps = fault.share * self._rates_bps.get(ends, 0)
                    self._traffic.append((Background(self._emulation, ends, rate_bps), fault.share))
            case "controller-kill", ():
                self._bounce(self._deployment.controller, None)
            case "agent-kill", (site,):
                self._bounce(self._deployment.agents[site], site)
            case "switch-restart", (site,):
                self._restart_switch(site)
            case "disk-full", (site,):
                self._disks.fill(site)
            case "site-lost", (site,):
                self.destroy([site])
                self.lost.add(site)
                self._emulation.stop_switch(site)
                self._deployment.agents[site].popen.wait()
                _empty(self._folders.store(site))

    def _bounce(self, process: Process, site: str | None) -> None:
        process.kill()
        time.sleep(RESTART_SECONDS)
        if site not in self.destroyed:
            process.start()

    def _restart_switch(self, site: str) -> None:
        emulation = self._emulation
        emulation.stop_switch(site)
        emulation.start_switch(site)
        # Adding a port brings its interface up, whatever had taken it down.
        cables = [(site, peer) for peer in emulation.topo.port_to[site]]
        dead = [e for e in cables if frozenset(e) in self._links_down or self.destroyed & set(e)]
        emulation.set_links(dead, up=False)
        for flow, _ in self._traffic:
            if site in flow.ends:
                flow.add_rules()


def _empty(folder: Path) -> None:
    for entry in folder.iterdir():
        shutil.rmtree(entry) if entry.is_dir() else entry.unlink()
