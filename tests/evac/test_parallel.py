import operator
import os

import pytest

from evac import parallel
from evac.parallel import parallel_map


def test_short_work_stays_in_this_process():
    assert parallel_map(operator.call, [os.getpid] * 5, "Test") == [os.getpid()] * 5


@pytest.mark.parametrize("dask", [True, False], ids=["Dask", "no Dask"])
def test_long_work_moves_to_other_processes_and_keeps_its_order(dask, monkeypatch):
    monkeypatch.setattr(parallel, "dask_is_installed", lambda: dask)
    monkeypatch.setattr(parallel, "WORTH_WORKERS_SECONDS", 0)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1})
    *values, pid = parallel_map(operator.call, [int, str, list, tuple, dict, os.getpid], "Test")
    assert values == [0, "", [], (), {}]
    assert pid != os.getpid()


def test_the_bar_is_on_standard_error_and_only_on_a_terminal(monkeypatch, capsys):
    parallel_map(abs, [1], "Counting")
    assert capsys.readouterr() == ("", "")
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    parallel_map(abs, [1], "Counting")
    out, err = capsys.readouterr()
    assert not out
    assert "Counting" in err
