import subprocess
import sys

import pytest
from flask import Flask
from shapely import Point, Polygon

from controller.dashboard import blueprint
from controller.dashboard.backdrop import backdrop


def covers(rings, lon, lat):
    corners = (list(zip(ring[::2], ring[1::2], strict=True)) for ring in rings)
    return any(Polygon(ring).contains(Point(lon, lat)) for ring in corners if len(ring) > 3)


@pytest.fixture
def client():
    app = Flask(__name__, static_folder=None)
    app.register_blueprint(blueprint)
    return app.test_client()


@pytest.mark.parametrize(
    ("longitudes", "latitudes", "land", "sea"),
    [
        pytest.param([-122, -74], [26, 48], (-105, 40), (-90, 25), id="North America"),
        pytest.param([10], [54], (10, 53), (7.5, 54.6), id="one site"),
        pytest.param([8, 9], [49, 50], (8.5, 49.5), (3, 52.5), id="inland"),
        pytest.param([151, -122], [-34, 37], (360 - 105, 40), (180, 0), id="the Pacific"),
        pytest.param([-122, 0, 100], [-30, 60], (20, 10), (-30, 30), id="the world"),
    ],
)
def test_land_is_land_and_sea_is_sea(longitudes, latitudes, land, sea):
    drawn = backdrop(longitudes, latitudes)
    assert covers(drawn.land, *land)
    assert not covers(drawn.land, *sea)


def test_large_lakes_are_drawn():
    assert covers(backdrop([-122, -74], [26, 48]).lakes, -87.5, 47.6)


def test_the_middle_is_between_the_sites_by_the_shorter_way():
    assert backdrop([170, -150], [0]).middle == 190
    assert backdrop([-20, 40], [0]).middle == 10


def test_only_what_is_near_the_sites_is_sent():
    longitudes = [lon for ring in backdrop([10], [54]).land for lon in ring[::2]]
    assert 5 < min(longitudes) < max(longitudes) < 15


@pytest.mark.parametrize("query", ["", "lon=1", "lon=a&lat=1", "lon=1&lat=91", "lon=nan&lat=1"])
def test_bad_coordinates_are_refused(client, query):
    assert client.get(f"/backdrop?{query}").status_code == 400


@pytest.mark.parametrize("query", ["lon=180,-180&lat=90", "lon=0&lat=-90", "lon=-140&lat=-40"])
def test_poles_and_open_sea_are_served(client, query):
    assert client.get(f"/backdrop?{query}").json.keys() == {"middle", "land", "lakes", "borders"}


def test_the_page_allows_nothing_inline_or_from_elsewhere(client):
    with client.get("/") as response:
        policy = response.headers["Content-Security-Policy"]
    sources = {word for rule in policy.split("; ") for word in rule.split()[1:]}
    assert sources == {"'self'", "'none'"}


def test_map_data_is_not_loaded_until_it_is_asked_for():
    code = "import sys, controller.dashboard; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
