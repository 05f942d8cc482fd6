import contextlib
import os
import resource
from pathlib import Path
from unittest import mock

import pytest
from click.testing import CliRunner

from evac.cli import main
from evac.output_files import write_output
from planner.errors import InputError


@contextlib.contextmanager
def room_for(size):
    """No bytecode is written meanwhile: Python would keep a .pyc that the limit cut short."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        with mock.patch("sys.dont_write_bytecode", True):
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_failed_write_leaves_the_earlier_file_and_nothing_else(tmp_path):
    path = tmp_path / "report"
    path.write_text("good")
    with pytest.raises(InputError, match="report: cannot be written"), room_for(100):
        write_output(path, b"x" * 200)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "good")


def test_a_failed_init_leaves_no_half_config_to_block_the_next(tmp_path):
    arguments = ["init", str(tmp_path / "evac.yaml")]
    with room_for(100):
        failed = CliRunner().invoke(main, arguments)
    assert (failed.exit_code, CliRunner().invoke(main, arguments).exit_code) == (2, 0)


def test_a_replaced_file_keeps_its_mode_and_its_link(tmp_path):
    path, link = tmp_path / "report", tmp_path / "latest"
    path.touch(0o600)
    link.symlink_to(path)
    write_output(link, b"new")
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (b"new", 0o600)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root may give a file away")
def test_a_file_that_root_replaces_keeps_its_owner(tmp_path):
    path = tmp_path / "report"
    path.touch()
    os.chown(path, 1234, 1235)
    write_output(path, b"new")
    assert (path.read_bytes(), path.stat().st_uid, path.stat().st_gid) == (b"new", 1234, 1235)


def test_a_pipe_is_written_to():
    out, into = os.pipe()
    write_output(Path(f"/dev/fd/{into}"), b"rows")
    os.close(into)
    with os.fdopen(out) as pipe:
        assert pipe.read() == "rows"
