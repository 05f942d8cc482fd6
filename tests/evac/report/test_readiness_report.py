import json

from click.testing import CliRunner
from playwright.sync_api import expect

from evac.cli import main
from tests.browser import HOSTILE_NAMES, PHONE, assert_shown_as_text, figure, scrolls_sideways


def test_shows_the_weakest_site_and_its_upgrades(page, tmp_path):
    weak, safe = HOSTILE_NAMES
    network, report = tmp_path / "network.json", tmp_path / "report.html"
    sites = [{"name": weak, "data": "60 TB"}, {"name": safe, "storage": "99 TB"}]
    links = [{"between": [weak, safe], "capacity": "400 Gbps"}]
    network.write_text(json.dumps({"interval": "1 min", "sites": sites, "links": links}))
    options = "--window", "5min", "10min", "--require", "95%", "--report", str(report)
    assert CliRunner().invoke(main, ["readiness", str(network), *options]).exit_code == 1

    page.goto(report.as_uri())
    expect(page.locator(".tag")).to_have_text("Below the required 95%")
    expect(figure(page, "Weakest in 10 min")).to_have_text("50%")
    page.locator("summary").click()
    expect(page.get_by_text("25% to 50% in 5 min")).to_be_visible()
    assert_shown_as_text(page, weak, ".figure", "summary")
    page.set_viewport_size(PHONE)
    assert not scrolls_sideways(page)
