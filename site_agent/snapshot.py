"""Takes the configured snapshot, once a run."""

import os
import subprocess
from contextlib import suppress
from pathlib import Path

from site_agent.config import SnapshotConfig
from site_agent.layout import make_folder
from site_agent.problems import printable


class SnapshotError(Exception):
    pass


def take_snapshot(snapshot: SnapshotConfig, site: str, run: str, receipt: Path) -> None:
    """`receipt` keeps a restarted agent from taking a second snapshot halfway through a run."""
    if receipt.exists() and snapshot.root.is_dir():
        return
    try:
        finished = subprocess.run(
            snapshot.command,
            env={**os.environ, "EVAC_SITE": site, "EVAC_RUN": run},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            timeout=snapshot.timeout_seconds,
            check=False,
        )
    except subprocess.TimeoutExpired as error:
        raise SnapshotError(f"it took over {snapshot.timeout_seconds:g} s") from error
    except OSError as error:
        raise SnapshotError(f"{snapshot.command[0]}: {error.strerror}") from error
    if finished.returncode:
        said = printable(finished.stderr.strip()[-200:])
        raise SnapshotError(f"exit status {finished.returncode}" + (said and f", {said}"))
    if not snapshot.root.is_dir():
        raise SnapshotError(f"it did not make {snapshot.root}")
    with suppress(OSError):
        make_folder(receipt.parent)
        receipt.touch()
