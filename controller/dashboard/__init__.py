"""The dashboard: a static page that reads the API with the operator's token.

Nothing served here is about the network, so none of it needs a token.
"""

from pathlib import Path

import msgspec
from flask import Blueprint, Response, abort, request

ASSETS = Path(__file__).with_name("assets")
POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)

blueprint = Blueprint("dashboard", __name__, static_folder=ASSETS, static_url_path="/assets")


@blueprint.get("/")
def page() -> Response:
    return blueprint.send_static_file("index.html")


@blueprint.get("/backdrop")
def coastlines() -> Response:
    """The coastlines around sites at the whole degrees listed in `lon` and `lat`."""
    # NumPy and the map data are loaded only once somebody looks at a map.
    from controller.dashboard.backdrop import backdrop

    drawn = backdrop(_degrees("lon", limit=180), _degrees("lat", limit=90))
    return Response(msgspec.json.encode(drawn), mimetype="application/json")


@blueprint.after_request
def restrict(response: Response) -> Response:
    response.headers["Content-Security-Policy"] = POLICY
    response.headers["X-Content-Type-Options"] = "nosniff"
    response.headers["Referrer-Policy"] = "no-referrer"
    return response


def _degrees(name: str, limit: int) -> set[int]:
    try:
        degrees = {int(part) for part in request.args.get(name, "").split(",")}
    except ValueError:
        abort(400, f"{name} must list whole degrees, with commas between them")
    if any(abs(degree) > limit for degree in degrees):
        abort(400, f"{name} must be between -{limit} and {limit}")
    return degrees
