"""The site agent on loopback: speed beside rsync and rclone, memory, pacing and compression."""

import http.client
import random
import shutil
import statistics
import subprocess
import sysconfig
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import click
from xxhash import xxh3_64_hexdigest

from benchmarks import agent_peers
from benchmarks.agent_rig import LOOPBACK, AgentProcess, lane, wait_for
from site_agent import tcp
from site_agent.ledger import Holding, tally
from site_agent.protocol import Orders
from site_agent.restore import restore

RUN = "bench"
MB = 10**6
PEER_LIMIT_SECONDS = 20


@dataclass(frozen=True)
class Bench:
    folder: Path
    scale: float
    repeats: int

    def tree(self, files: int, size: int, per_folder: int = 1000) -> Path:
        """Random content. The number of files is scaled or, if there is only one, its size."""
        if files == 1:
            size = int(size * self.scale)
        files = max(1, int(files * self.scale))
        root = self.folder / f"{files}x{size}"
        if root.exists():
            return root
        block = memoryview(random.Random(0).randbytes(16 * MB))
        for number in range(files):
            folder = root / f"{number // per_folder:04}"
            if number % per_folder == 0:
                folder.mkdir(parents=True)
            with (folder / f"file-{number:07}.dat").open("wb") as file:
                for done in range(0, size, 8 * MB):
                    start = (number * 7919 + done // MB) % (8 * MB)
                    file.write(block[start : start + min(8 * MB, size - done)])
        return root

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """Starts with nothing waiting to be written, so that no mover pays for the one before."""
        with tempfile.TemporaryDirectory(dir=self.folder) as name:
            _sync(self.folder)
            yield Path(name)


class Transfer:
    """One lane from A to B."""

    def __init__(self, sender: AgentProcess, receiver: AgentProcess, rate_bps: int | None) -> None:
        self.sender, self.receiver = sender, receiver
        send, receive = lane("A", "B", rate_bps)
        receiver.client.order(Orders(RUN, receive=(receive,)))
        self._ordered_at = time.monotonic()
        sender.client.order(Orders(RUN, send=(send,)))

    def seconds_until(self, condition: Callable[[], object], step_seconds: float = 0.02) -> float:
        wait_for(condition, 1800, step_seconds)
        return time.monotonic() - self._ordered_at

    def holding(self) -> Holding:
        return self.receiver.client.report(RUN).holdings.get("A", Holding())

    def complete(self) -> bool:
        return any(saved.complete for saved in tally(self.holding()).values())

    def tcp_bytes(self) -> tuple[float, int]:
        asked_at = time.monotonic()
        count = self.sender.client.report(RUN).lanes[0].tcp_bytes
        return (asked_at + time.monotonic()) / 2, count


@contextmanager
def transfer(
    folder: Path, root: Path, rate_bps: int | None = None, compression: bool = False
) -> Iterator[Transfer]:
    """The sender starts last and is ordered at once, so it has had no time to look at its files."""
    with (
        AgentProcess(folder, "B") as receiver,
        AgentProcess(folder, "A", root=root, compression=compression) as sender,
    ):
        yield Transfer(sender, receiver, rate_bps)


def speed(bench: Bench) -> None:
    """Seconds from the order until all is verified and synced, beside the peers' commands."""
    _header("Input", "evac", "rsync", "rsync, then sync", "rclone", "Faster peer / evac", "Restore")
    for root in (bench.tree(1, 2000 * MB), bench.tree(100_000, 4000)):
        rounds = [_race(bench, root) for _ in range(bench.repeats)]
        ours, rsync, synced, rclone, restored = map(statistics.median, zip(*rounds, strict=True))
        times = [_seconds(seconds) for seconds in (ours, rsync, synced, rclone)]
        _row(_describe(root), *times, f"{min(rsync, rclone) / ours:.2f}", _seconds(restored))


def _race(bench: Bench, root: Path) -> tuple[float, ...]:
    with bench.scratch() as folder:
        with transfer(folder, root) as moving:
            ours = moving.seconds_until(moving.complete)
        started_at = time.monotonic()
        restore("A", [moving.receiver.store], folder / "restored")
        restored = time.monotonic() - started_at
        subprocess.run(["diff", "--recursive", "--brief", root, folder / "restored"], check=True)
    with bench.scratch() as folder:
        rsync = agent_peers.rsync(root, folder, PEER_LIMIT_SECONDS) or float("inf")
        synced = rsync + _sync(folder)
    with bench.scratch() as folder:
        rclone = agent_peers.rclone(root, folder, PEER_LIMIT_SECONDS) or float("inf")
    return ours, rsync, synced, rclone, restored


def memory(bench: Bench) -> None:
    _header("Input", "First byte", "First chunk stored", "All stored", "Sender", "Receiver")
    for root in (bench.tree(1, 10_000 * MB), bench.tree(1_000_000, 100, per_folder=1_000_000)):
        with bench.scratch() as folder, transfer(folder, root) as moving:
            # The handshake is well under 1,000 bytes.
            first_byte = moving.seconds_until(lambda: moving.tcp_bytes()[1] > 1000, 0.002)
            first_chunk = moving.seconds_until(lambda: moving.holding().streams, 0.002)
            all_stored = moving.seconds_until(moving.complete, 0.1)
            peaks = [agent.peak_memory_bytes() for agent in (moving.sender, moving.receiver)]
        times = map(_seconds, (first_byte, first_chunk, all_stored))
        _row(_describe(root), *times, *(f"{peak / MB:.0f} MB" for peak in peaks))


def pace(bench: Bench) -> None:
    """TCP payload that the peer acknowledged, beside one HTTP request for each chunk."""
    _header("Pace", "Lane", "Error", "Not content", "HTTP PUT per chunk")
    root, seconds = bench.tree(1, 2000 * MB), max(0.5, 6 * bench.scale)
    for rate_bps in (10**6, 10**7, 10**8, 10**9):
        with bench.scratch() as folder, transfer(folder, root, rate_bps) as moving:
            moving.seconds_until(lambda: moving.holding().streams)
            began_at, before = moving.tcp_bytes()
            time.sleep(seconds)
            ended_at, after = moving.tcp_bytes()
            packed = sum(pack.stat().st_size for pack in folder.rglob("*.pack"))
            content = sum(int(pack.name.split("-")[1]) for pack in folder.rglob("*.pack"))
        with bench.scratch() as folder:
            http_bps = _http_bps(folder, rate_bps, seconds / 2)
        reached_bps = (after - before) * 8 / (ended_at - began_at)
        _row(
            f"{rate_bps / 1e6:,.0f} Mbit/s",
            f"{reached_bps / 1e6:,.3f} Mbit/s",
            f"{reached_bps / rate_bps - 1:+.2%}",
            f"{1 - content / packed:.2%}",
            f"{http_bps / rate_bps - 1:+.2%}",
        )


def _http_bps(folder: Path, rate_bps: int, seconds: float) -> float:
    body = random.randbytes(min(int(rate_bps / 8 * 0.04), 1 << 20))
    with agent_peers.http_chunk_server(folder) as port:
        connection = http.client.HTTPConnection(LOOPBACK, port)
        connection.connect()
        tcp.set_pace(connection.sock, rate_bps, 4 << 20)
        times: list[float] = []
        # The first ten segments of a connection are not paced.
        while len(times) < 12 or times[-1] - times[10] < seconds:
            connection.request("PUT", "/", body, {"Checksum": xxh3_64_hexdigest(body)})
            connection.getresponse().read()
            times.append(time.monotonic())
        connection.close()
    return (len(times) - 11) * len(body) * 8 / (times[-1] - times[10])


def compression(bench: Bench) -> None:
    """Whole files saved through a lane of 20 Mbit/s that is open for a fixed time."""
    _header("Input", "Saved plain", "Saved with zstd", "Ratio")
    inputs = {
        "Python's standard library": Path(sysconfig.get_path("stdlib")),
        "Random bytes": bench.tree(1000, 40_000),
    }
    for name, root in inputs.items():
        saved = []
        for compress in (False, True):
            with bench.scratch() as folder, transfer(folder, root, 20 * MB, compress) as moving:
                time.sleep(max(0.5, 4 * bench.scale))
                saved.append(tally(moving.holding())["data"].saved_bytes)
        _row(name, *(f"{size / MB:.1f} MB" for size in saved), f"{saved[1] / saved[0]:.2f}")


def _sync(folder: Path) -> float:
    started_at = time.monotonic()
    subprocess.run(["sync", "--file-system", folder], check=True)
    return time.monotonic() - started_at


def _describe(root: Path) -> str:
    files, size = map(int, root.name.split("x"))
    return f"1 file of {size / 1e9:g} GB" if files == 1 else f"{files:,} files of {size:,} B"


def _seconds(seconds: float) -> str:
    return f"over {PEER_LIMIT_SECONDS} s" if seconds == float("inf") else f"{seconds:.2f} s"


def _header(*names: str) -> None:
    click.echo()
    _row(*names)
    _row(*["---"] * len(names))


def _row(*cells: str) -> None:
    click.echo(f"| {' | '.join(cells)} |")


PARTS = {part.__name__: part for part in (speed, memory, pace, compression)}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--scale", default=1.0, help="Shrink the inputs by this factor, for a quick look.")
@click.option("--repeats", default=3, help="The speed table shows the median of this many rounds.")
@click.option(
    "--keep",
    type=click.Path(file_okay=False, path_type=Path),
    help="Keep the generated inputs in this folder, and reuse them. The full set needs 30 GB.",
)
def main(parts: tuple[str, ...], scale: float, repeats: int, keep: Path | None) -> None:
    parts = parts or tuple(PARTS)
    if "speed" in parts and not (shutil.which("rsync") and shutil.which("rclone")):
        raise click.ClickException("the speed table needs `apt-get install rsync rclone`")
    with tempfile.TemporaryDirectory(prefix="evac-bench-", dir="/var/tmp") as name:
        folder = Path(name) if keep is None else keep.absolute()
        folder.mkdir(parents=True, exist_ok=True)
        for part in parts:
            PARTS[part](Bench(folder, scale, repeats))


if __name__ == "__main__":
    main()
