"""NetworkX's node-link JSON, with its links under `links` or `edges`."""

import json
from typing import Any

from evac.importing.topology import Record, Topology
from planner.reading.document import Node
from planner.reading.names import fold


def read_node_link(node: Node) -> Topology:
    members = {fold(key): value for key, value in node.entries().items()}
    links = members.get("links") or members.get("edges")
    if "nodes" not in members or links is None:
        raise node.error("is not node-link JSON, which has 'nodes', and 'links' or 'edges'")
    topology = Topology()
    for index, item in enumerate(members["nodes"].items()):
        values = _values(item)
        position = item.value.get("pos")
        if isinstance(position, list) and len(position) == 2:
            values += [("lon", _text(position[0])), ("lat", _text(position[1]))]
            topology.maybe_drawn = True
        # D3's older form has no ids, and its links count the nodes.
        topology.sites.append(_record(item, [*values, ("id", str(index))]))
    directed = [("directed", _text(members["directed"].value))] if "directed" in members else []
    topology.links = [_record(item, _values(item) + directed) for item in links.items()]
    return topology


def _record(node: Node, values: list[tuple[str, str]]) -> Record:
    return Record(lambda: node.place, values)


def _values(node: Node) -> list[tuple[str, str]]:
    return [(key, _text(child.value)) for key, child in node.entries().items()]


def _text(value: Any) -> str:
    if isinstance(value, list):  # Geocodes, or an id that was a tuple.
        return " ".join(map(_text, value))
    if isinstance(value, dict):
        return json.dumps(value)
    return "" if value is None else str(value)
