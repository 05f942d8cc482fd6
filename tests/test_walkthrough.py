"""Runs the walkthrough: a topology and a warning go in, and no scenario is written by hand."""

import os
import re
import subprocess

import pytest


@pytest.mark.emulation
def test_the_walkthroughs_commands_lead_from_a_warning_to_restored_files(tmp_path, pytestconfig):
    page = (pytestconfig.rootpath / "docs" / "walkthrough.md").read_text()
    script = "".join(re.findall(r"^```sh\n(.*?)^```", page, re.MULTILINE | re.DOTALL))
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script],
        cwd=pytestconfig.rootpath,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr

    [folder] = tmp_path.iterdir()
    assert "Triggered: HOU, MIA endangered" in done.stderr
    assert "Link ATL-MIA is down" in done.stderr
    assert "Every file that the controller reported saved restores." in done.stdout
    assert any((folder / "restored").rglob("*.bin"))
    assert {path.name for path in folder.glob("*.html")} == {"plan.html", "drill.html"}
    assert "evac.yaml is valid: 11 sites, 34 links" in done.stdout
