import dataclasses
import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import evac

MANUAL = Path(__file__).parents[2] / "docs" / "python-api.md"
THREAT = {"window": "1 min", "endangered": [{"site": "0", "data": "9 TB"}]}

SIGNATURES = {
    "DatasetUtility": "(datasets)",
    "InputError": "(place, cause)",
    "LinearUtility": "(weight, per=1000000000000)",
    "LogUtility": "(weight, per=1000000000000)",
    "Options": "(time_limit_seconds=None, settings=<factory>)",
    "Plan": "(algorithm, utility, upper_bound, solve_seconds, saved, transfers, "
    "whole_datasets=<factory>, outcomes=())",
    "Scenario": "(network, threat)",
    "Solution": "(transfers, upper_bound=None, whole_datasets=<factory>, whole_by_outcome=())",
    "Transfer": "(interval, origin, path, bytes)",
    "build_scenario": "(document)",
    "from_networkx": "(graph, threat, *, interval='1 min')",
    "mesh_scenario": "(seed, sites, intervals, sources)",
    "paper_scenario": "(seed, intervals)",
    "plan": "(scenario, algorithm='exact', *, time_limit_seconds=None, settings=None)",
    "read_scenario": "(path)",
    "violations": "(scenario, plan)",
}


def without_types(thing):
    signature = inspect.signature(thing)
    parameters = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return str(inspect.Signature(parameters))


def test_the_names_and_signatures_stay_as_they_are():
    assert {name: without_types(getattr(evac, name)) for name in evac.__all__} == SIGNATURES
    assert not hasattr(evac, "solve")


def test_every_name_is_documented():
    manual = MANUAL.read_text()
    assert [name for name in evac.__all__ if not re.search(rf"`{name}\b", manual)] == []


def test_the_manuals_examples_run_as_shown(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```(\w+)\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    for language, text in blocks:
        if language in {"yaml", "python"}:
            Path(text.splitlines()[0].removeprefix("# ")).write_text(text)
    session = "\n".join(text for language, text in blocks if language == "pycon")
    examples = doctest.DocTestParser().get_doctest(session, {}, MANUAL.name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert (failed, attempted > 10) == (0, True)


def test_importing_evac_loads_no_planner():
    code = "import evac, sys; print(sorted({'numpy', 'planner'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


@pytest.mark.parametrize(
    ("kind", "rates"),
    [
        (nx.Graph, {("0", "1"): 5, ("1", "0"): 5}),
        (nx.DiGraph, {("0", "1"): 5}),
        (nx.MultiDiGraph, {("0", "1"): 8}),
    ],
)
def test_a_graphs_kind_decides_the_links(kind, rates):
    graph = kind()
    graph.add_node(1, storage="2 TB", lat=np.float32(2), lon=3, colour="red")
    graph.add_edge(0, 1, capacity="3 bps")
    graph.add_edge(0, 1, capacity=np.array(["5 bps", "1 bps"]), weight=7)
    network = evac.from_networkx(graph, THREAT).network
    assert network.rates_bps(0) == rates
    assert dataclasses.astuple(network.site["1"])[:4] == ("1", 2 * 10**12, 2, 3)


@pytest.mark.parametrize(
    ("attributes", "message"),
    [({}, "edge 0 to 1: it needs a capacity"), ({"capacity": 100}, r"graph, links\[0\].capacity")],
)
def test_an_edge_without_a_rate_is_named(attributes, message):
    with pytest.raises(evac.InputError, match=message):
        evac.from_networkx(nx.Graph([(0, 1, attributes)]), THREAT)
