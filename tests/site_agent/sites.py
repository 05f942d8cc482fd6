"""Real agents on loopback, and trees of files for them to move."""

import os
import random
import socket
import stat
import time
from pathlib import Path

from site_agent.agent import Agent
from site_agent.config import AgentConfig, DatasetConfig
from site_agent.ledger import Holding, Tally, merge, tally
from site_agent.protocol import Orders, Pace, ReceiveOrder, SendOrder
from site_agent.restore import restore

RUN = "run-1"
TOKEN = "a-token-for-tests"
_ports = iter(random.sample(range(12000, 30000), 18000))


def free_port():
    """Below the ephemeral range, so that no outgoing connection takes it meanwhile."""
    for port in _ports:
        with socket.socket() as sock:
            try:
                sock.bind(("127.0.0.1", port))
            except OSError:
                continue
        return port
    raise AssertionError("no port is free")


def wait_for(condition, seconds=30):
    ends_at = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < ends_at, "the condition never came true"
        time.sleep(0.01)
    return result


def lane(sender, receiver, rate_bps=None, origin="A", key="key"):
    port = free_port()
    send = SendOrder(port, origin, receiver, "127.0.0.1", key, (Pace(0, rate_bps),))
    return send, ReceiveOrder(port, origin, sender, key)


class Sites:
    """Agents in this process. A is the origin, and its data is under `root`."""

    def __init__(self, folder):
        self.folder = folder
        self.root = folder / "root"
        self.root.mkdir()
        self.agents = {}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for name in list(self.agents):
            self.stop(name)

    def __getitem__(self, name):
        return self.agents.get(name) or self.start(name)

    def store(self, name):
        return self.folder / f"store-{name}"

    def start(self, name, **settings):
        if name == "A":
            settings = {"root": self.root, "datasets": (DatasetConfig("data"),), **settings}
        self.agents[name] = Agent(
            AgentConfig(name, TOKEN, **{"store": self.store(name), **settings})
        )
        return self.agents[name]

    def stop(self, name):
        self.agents.pop(name).close()

    def connect(self, *paths, rate_bps=None, run=RUN, **orders):
        """Lanes such as "AB" and "BC". They replace the orders of the sites that they name."""
        lanes = {path: lane(*path, rate_bps) for path in paths}
        for name in sorted(set("".join(paths)), reverse=True):
            send = tuple(pair[0] for path, pair in lanes.items() if path[0] == name)
            receive = tuple(pair[1] for path, pair in lanes.items() if path[1] == name)
            self[name].obey(Orders(run, send, receive, **orders))

    def holding(self, names, run=RUN):
        return merge(self[name].report(run).holdings.get("A", Holding()) for name in names)

    def saved(self, names, dataset="data", run=RUN):
        return tally(self.holding(names, run)).get(dataset, Tally())

    def all_sent(self, run=RUN):
        return not any(dataset.unsent_bytes for dataset in self["A"].report(run).datasets)

    def evacuate(self, names="B", run=RUN):
        self.connect(*(f"A{name}" for name in names), run=run)
        wait_for(lambda: self.all_sent(run))

    def restore(self, names="B", to="restored", **options):
        return restore("A", [self.store(name) for name in names], self.folder / to, **options)


def write_files(root, sizes, seed=0):
    """`sizes` maps paths to sizes. The content does not compress."""
    generator = random.Random(seed)
    for name, size in sizes.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(generator.randbytes(size))


def picture(root: Path):
    """All that a faithful copy of a tree has in common with it."""
    found, names_by_inode = {}, {}
    for folder, folders, files in os.walk(root):
        for path in (Path(folder, name) for name in folders + files):
            status = path.lstat()
            names = names_by_inode.setdefault(status.st_ino, set())
            names.add(str(path.relative_to(root)))
            content = None
            if stat.S_ISREG(status.st_mode):
                content = path.read_bytes()
            elif stat.S_ISLNK(status.st_mode):
                content = path.readlink()
            attributes = status.st_mode, status.st_uid, status.st_gid, status.st_mtime_ns
            found[str(path.relative_to(root))] = attributes, content, names
    return found


def packs(store):
    return sorted(store.rglob("*.pack"))


def flip_bit(path, offset, bit=0):
    content = bytearray(path.read_bytes())
    content[offset] ^= 1 << bit
    path.write_bytes(content)
