"""The real dashboard in front of a scripted API, for states that a drill cannot be held in."""

import itertools
import socket
import threading

import msgspec
from cheroot import wsgi
from flask import Flask, Response, request

from controller.dashboard import blueprint
from controller.messages import (
    DatasetStatus,
    Event,
    LinkStatus,
    OriginStatus,
    SiteStatus,
    Status,
)

TB = 10**12
GBPS = 10**9
OPERATOR = "the-token-of-the-operator-0123456789"
VIEWER = "the-token-of-the-viewer-0123456789"


def site(name, lat=None, lon=None, role="safe", **changes):
    usual = SiteStatus(name, lat, lon, role, False, True, True, 0, 50 * TB)
    return msgspec.structs.replace(usual, **changes)


def link(source, target, backup_bps=0, up=True):
    return LinkStatus(source, target, up, 100 * GBPS, 0, backup_bps)


def idle(*sites, **changes):
    """Sites in a chain."""
    links = tuple(link(a.name, b.name) for a, b in itertools.pairwise(sites))
    return msgspec.structs.replace(Status("idle", 60, sites, links), **changes)


def running(origin="MIA", dataset="orders", **changes):
    """Five minutes into a run of fifteen, with 3 TB saved of 12 TB planned."""
    datasets = (
        DatasetStatus(dataset, 2 * TB, True, 2 * TB, 2 * TB, 4, True),
        DatasetStatus("logs", 60 * TB, False, 10 * TB, TB, 7, False),
    )
    status = Status(
        "running",
        60,
        sites=(
            site(origin, 25.8, -80.2, "endangered"),
            site("ATL", 33.7, -84.4, "insecure"),
            site("CHI", 41.9, -87.6, used_bytes=3 * TB),
        ),
        links=(link(origin, "ATL", 100 * GBPS), link("ATL", "CHI", 40 * GBPS)),
        run="run-1",
        elapsed_seconds=300,
        window_seconds=900,
        utility=500.5,
        planned_utility=505,
        origins=(OriginStatus(origin, 600, 62 * TB, 12 * TB, 3 * TB, 11, 0, datasets),),
        area=(((-84, 23), (-77, 23), (-77, 29), (-84, 29)),),
        events=(Event(0, "info", f"{origin} is endangered"), Event(120, "warning", "ATL is slow")),
    )
    return msgspec.structs.replace(status, **changes)


class ScriptedController:
    """Serves `status`, notes each POST in `posts`, and knows the two tokens."""

    def __init__(self, status):
        self.status = status
        self.posts = []
        self.refusal = None
        # Cheroot can bind a port again at once only if it was given the number the first time.
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.start()

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    def start(self):
        app = Flask(__name__, static_folder=None)
        app.register_blueprint(blueprint)
        app.add_url_rule("/v1/<path:route>", view_func=self._answer, methods=["GET", "POST"])
        self._server = wsgi.Server(("127.0.0.1", self.port), app, shutdown_timeout=0.2)
        self._server.prepare()
        threading.Thread(target=self._server.serve, daemon=True).start()

    def stop(self):
        self._server.stop()

    def _answer(self, route):
        token = request.headers.get("Authorization", "").removeprefix("Bearer ")
        if token not in (OPERATOR, VIEWER):
            return {"error": "the token is missing or wrong"}, 401
        if route == "access":
            return {"operator": token == OPERATOR}
        if request.method == "POST":
            self.posts.append((route, request.get_json(silent=True)))
            if self.refusal:
                return {"error": self.refusal}, 400
        if route == "preview":
            sites = [entry["site"] for entry in request.json["threat"]["endangered"]]
            saved, data = dict.fromkeys(sites, 10**7), dict.fromkeys(sites, 10**8)
            return {"utility": 7.5, "saved": saved, "data": data, "whole_datasets": {}}
        return Response(msgspec.json.encode(self.status), mimetype="application/json")
