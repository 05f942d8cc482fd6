"""A Dask cluster to compute on: one started on this machine, or the user's own."""

import importlib.metadata
import importlib.util
import logging
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from planner.errors import InputError

CONNECT_SECONDS = 10


def dask_is_installed() -> bool:
    return importlib.util.find_spec("distributed") is not None


def distributed() -> Any:
    """Dask's module, which is optional and slow to load."""
    return importlib.import_module("distributed")


@contextmanager
def dask_client(scheduler: str | None, workers: int | None) -> Iterator[Any]:
    """A client of the cluster at `scheduler`, or else of `workers` new local processes."""
    if not dask_is_installed():
        raise InputError(
            "scheduler" if scheduler else "workers",
            "this needs Dask, which is an optional extra: "
            'run `pip install ".[dask]"` in evac\'s folder',
        )
    with ExitStack() as stack:
        client = stack.enter_context(_connect(scheduler or stack.enter_context(_local(workers))))
        if scheduler:
            _check_ready(client, scheduler)
        yield client


@contextmanager
def _local(workers: int | None) -> Iterator[str]:
    """Start a cluster that listens on loopback only, and give its address."""
    with (
        tempfile.TemporaryDirectory(prefix="evac-dask-") as folder,
        distributed().LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            # Even with no dashboard the scheduler serves health checks, by default on port 8787.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=folder,
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster.scheduler_address


def _connect(address: str) -> Any:
    try:
        return distributed().Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError("scheduler", f"no Dask scheduler answers at {address}: {error}") from error


def _check_ready(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=CONNECT_SECONDS)
    except TimeoutError as error:
        raise InputError("scheduler", f"the cluster at {address} has no workers") from error
    ours = importlib.metadata.version("evac")
    theirs = client.run(importlib.metadata.version, "evac", on_error="return")
    for worker, version in theirs.items():
        if version != ours:
            raise InputError("scheduler", f"the worker at {worker} needs evac {ours} installed")
