"""Tests that need real switches.

`@pytest.mark.emulation` skips where the machine cannot emulate, except in CI.
`@pytest.mark.isolated` also runs the test in namespaces of its own, in a second pytest.
"""

import functools
import os
import subprocess

import pytest

from mininet_topos.folders import hand_over
from mininet_topos.isolation import isolated, lacking, settle_in

INSIDE = os.getpid() == 1 and "EVAC_ISOLATED_TEST" in os.environ
lacking = functools.cache(lacking)


def pytest_configure():
    if INSIDE:
        settle_in()


def pytest_unconfigure(config):
    # Under sudo, these would stay root's, and their user could not delete the clone.
    for cache in (".hypothesis", ".pytest_cache"):
        hand_over(config.rootpath / cache)


def pytest_runtest_setup(item):
    emulates = item.get_closest_marker("emulation") or item.get_closest_marker("isolated")
    if emulates and not INSIDE and lacking():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {', '.join(lacking())}")


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    if INSIDE or not pyfuncitem.get_closest_marker("isolated"):
        return None
    # Without --capture=no, pytest would replace the standard input that tells it when to end.
    options = ["--quiet", "--capture=no", "-p", "no:cacheprovider", "-p", "no:hypothesispytest"]
    folder = pyfuncitem.funcargs["tmp_path"] / "inside"
    arguments = ["-m", "pytest", *options, f"--basetemp={folder}", pyfuncitem.nodeid]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("EVAC_ISOLATED_TEST", "1")
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        with isolated(arguments, cwd=pyfuncitem.config.rootpath, **pipes) as process:
            output = process.stdout.read().decode(errors="replace")
            status = process.wait()
    if status:
        log = "".join(path.read_text()[-3000:] for path in folder.glob("*0/logs/controller.log"))
        pytest.fail(f"{output}\nThe controller's log ends:\n{log}", pytrace=False)
    return True
