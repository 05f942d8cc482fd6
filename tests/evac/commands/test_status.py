import json

import pytest
from click.testing import CliRunner

from evac.cli import main
from evac.commands import status as status_command
from tests.controller.dashboard.scripted import VIEWER, ScriptedController, running


@pytest.fixture
def controller():
    scripted = ScriptedController(running())
    yield scripted
    scripted.stop()


def status(controller, *options, token=VIEWER):
    arguments = ["status", "--url", controller.url, *options]
    return CliRunner().invoke(main, arguments, env={"EVAC_TOKEN": token})


def between_polls(monkeypatch, *steps):
    remaining = iter(steps)
    monkeypatch.setattr(status_command, "sleep", lambda _: next(remaining)())


def test_it_prints_the_essentials(controller):
    result = status(controller)
    assert result.exit_code == 0
    assert "Saved 3 TB of 12 TB planned" in result.stdout


def test_json_is_the_apis_status(controller):
    assert json.loads(status(controller, "--json").stdout)["origins"][0]["saved_bytes"] == 3e12


def test_a_wrong_token_or_a_missing_controller_is_a_failure(controller):
    refused = status(controller, token="x" * 32)
    controller.stop()
    missed = status(controller)
    assert (refused.exit_code, missed.exit_code) == (1, 1)
    assert "token" in refused.stderr
    assert "cannot reach the controller" in missed.stderr


def test_watching_outlasts_a_restart_and_ends_with_the_run(controller, monkeypatch):
    def restart():
        controller.status = running(state="finished", elapsed_seconds=900)
        controller.start()

    between_polls(monkeypatch, controller.stop, restart)
    result = status(controller, "--watch", "--json")
    assert result.exit_code == 0
    assert json.loads(result.stdout)["state"] == "finished"
    views = ["Evacuating", "Lost contact", "Finished after 15:00"]
    assert sorted(views, key=result.stderr.index) == views


def test_ctrl_c_ends_watching_quietly(controller, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    between_polls(monkeypatch, interrupt)
    assert status(controller, "--watch").exit_code == 0
