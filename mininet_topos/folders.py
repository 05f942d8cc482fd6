"""Where a drill puts its files."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from planner.errors import InputError
from site_agent.layout import file_name


@dataclass(frozen=True)
class Folders:
    """`scratch` goes when the drill ends. So does `kept`, unless the operator named it."""

    kept: Path
    scratch: Path

    @property
    def logs(self) -> Path:
        return self.kept / "logs"

    @property
    def config(self) -> Path:
        return self.scratch / "controller.json"

    def data(self, site: str) -> Path:
        return self.kept / "sites" / file_name(site) / "data"

    def store(self, site: str) -> Path:
        return self.kept / "sites" / file_name(site) / "store"


@contextlib.contextmanager
def make_folders(keep: Path | None) -> Iterator[Folders]:
    """What is left in `keep` belongs to the user who called sudo, who will want to restore it."""
    made = [keep] if keep and not keep.exists() else []
    try:
        for folder in made:
            folder.mkdir(parents=True)
    except OSError as error:
        raise InputError(f"--keep {keep}", f"it cannot be made: {error.strerror}") from error
    with tempfile.TemporaryDirectory(prefix="evac-drill-") as scratch:
        try:
            yield Folders(keep.absolute() if keep else Path(scratch), Path(scratch))
        finally:
            if keep and {"SUDO_UID", "SUDO_GID"} <= os.environ.keys():
                _hand_over(made or [keep / "sites", keep / "logs"])


def _hand_over(folders: list[Path]) -> None:
    owner = int(os.environ["SUDO_UID"]), int(os.environ["SUDO_GID"])
    for folder in folders:
        for parent, _, names in os.walk(folder):
            for name in ("", *names):
                with contextlib.suppress(OSError):
                    os.chown(Path(parent, name), *owner, follow_symlinks=False)
