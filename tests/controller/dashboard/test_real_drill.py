"""The dashboard in front of the real controller, switches and agents."""

import json
import re
import subprocess
import sys

import pytest
from playwright.sync_api import expect

from planner.units import parse_size
from tests.browser import HOSTILE_NAMES, assert_shown_as_text, figure

NAME = HOSTILE_NAMES[0]
SCENARIO = {
    "interval": "1 min",
    "sites": [
        {"name": NAME, "lat": 25.8, "lon": -80.2, "data": "40 TB"},
        {"name": "ATL", "lat": 33.7, "lon": -84.4},
        {"name": "CHI", "lat": 41.9, "lon": -87.6, "storage": "90 TB"},
    ],
    "links": [
        {"between": [NAME, "ATL"], "capacity": "100 Gbps"},
        {"between": ["ATL", "CHI"], "capacity": "100 Gbps"},
    ],
    "threat": {
        "window": "50 min",
        "endangered": [{"site": NAME, "utility": {"type": "linear", "weight": 10}}],
    },
}


@pytest.fixture
def drill(tmp_path):
    (tmp_path / "scenario.json").write_text(json.dumps(SCENARIO))
    options = ["--dashboard", "--wait", "--json", "--report=drill.html"]
    scale = ["--interval=1s", "--rate-scale=20000"]
    with subprocess.Popen(
        [sys.executable, "-m", "evac", "drill", "scenario.json", *options, *scale],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        yield process
        process.terminate()


def wait_for_more_saved(page, than):
    """The bytes that the page shows as saved, once they are more than before."""
    while (saved := parse_size(shown := figure(page, "Saved").inner_text())) <= than:
        expect(figure(page, "Saved")).not_to_have_text(shown)
    return saved


@pytest.mark.emulation
def test_an_operator_triggers_watches_and_aborts_a_drill(page, drill, tmp_path):
    page.goto(re.search(r"http://\S+", drill.stderr.readline())[0], timeout=120_000)
    expect(page.locator("#state")).to_have_text("Standing by")
    expect(page.locator("#drill")).to_be_visible()

    page.get_by_role("button", name="Trigger").click()
    page.get_by_label(f"{NAME} is endangered").check()
    page.get_by_label("ATL is insecure").check()
    page.get_by_label("Time until impact").fill("45")
    page.get_by_role("button", name="Preview").click()
    # 100 Gbps for 45 minutes is 33.75 TB, less the headers.
    expect(page.locator("#preview td.number").first).to_have_text(re.compile(r"^3[0-3]\S*\sTB"))
    page.get_by_role("button", name="Start evacuation").dblclick()
    expect(page.locator("#state")).to_have_text("Evacuating")
    expect(page.locator("#figures")).to_contain_text("of 45 min")

    saved = 0
    for _ in range(3):
        saved = wait_for_more_saved(page, than=saved)
    expect(page.locator(".view .link.full")).to_have_count(2)
    assert_shown_as_text(page, NAME, "#origins", "#events", "#links", "#map")

    page.locator("#abort").click()
    page.get_by_role("button", name="Abort evacuation").click()
    expect(page.locator("#state")).to_have_text("Aborted")

    output, errors = drill.communicate(timeout=90)
    assert drill.returncode == 0, errors
    result = json.loads(output)
    restored = result["restorable_bytes"] * result["rate_scale"] * result["time_scale"]
    assert 0.99 * saved <= restored < 30e12
    assert sum("Triggered" in event["text"] for event in result["events"]) == 1
    expect(page.locator("#lost")).to_contain_text("The drill is over")

    page.goto((tmp_path / "drill.html").as_uri())
    assert_shown_as_text(page, NAME, "#origins", "#links", "#events", "#map")
