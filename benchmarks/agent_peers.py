"""The file movers that the agent is set beside. Each returns its seconds, or None if too slow."""

import os
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.agent_rig import LOOPBACK, free_port, wait_for


def rsync(source: Path, folder: Path, limit_seconds: float) -> float | None:
    port, target, config = free_port(), folder / "rsync", folder / "rsyncd.conf"
    target.mkdir()
    owner = f"uid = {os.getuid()}\ngid = {os.getgid()}\n" if os.getuid() == 0 else ""
    config.write_text(
        f"use chroot = no\nreverse lookup = no\nlog file = /dev/null\n{owner}"
        f"[target]\npath = {target}\nread only = no\n"
    )
    daemon = ["rsync", "--daemon", "--no-detach", f"--config={config}", f"--address={LOOPBACK}"]
    with serving([*daemon, f"--port={port}"], port):
        url = f"rsync://{LOOPBACK}:{port}/target/"
        return _timed(["rsync", "--archive", "--whole-file", f"{source}/", url], limit_seconds)


def rclone(source: Path, folder: Path, limit_seconds: float) -> float | None:
    port, target = free_port(), folder / "rclone"
    target.mkdir()
    program = ["rclone", "--config=/dev/null", "--quiet"]
    with serving([*program, "serve", "webdav", f"--addr={LOOPBACK}:{port}", str(target)], port):
        options = [f"--webdav-url=http://{LOOPBACK}:{port}", "--no-check-dest", "--transfers=8"]
        return _timed([*program, "copy", *options, str(source), ":webdav:"], limit_seconds)


@contextmanager
def serving(command: list[str], port: int) -> Iterator[None]:
    def listens() -> bool:
        with socket.socket() as sock:
            return not sock.connect_ex((LOOPBACK, port))

    with subprocess.Popen(command, stdin=subprocess.DEVNULL) as server:
        try:
            wait_for(listens)
            yield
        finally:
            server.kill()


def _timed(command: list[str], limit_seconds: float) -> float | None:
    started_at = time.monotonic()
    try:
        subprocess.run(command, check=True, timeout=limit_seconds)
    except subprocess.TimeoutExpired:
        return None
    return time.monotonic() - started_at
