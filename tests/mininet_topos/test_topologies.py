import os
import re
from pathlib import Path

import pytest

from mininet_topos import topologies
from mininet_topos.emulation import start_open_vswitch
from mininet_topos.isolation import run

TRIANGLE = """\
interval: 1 min
sites: [A, B, "C; touch x"]
links:
  - {between: [A, B], capacity: 1 Gbps}
  - {between: [A, B], capacity: 1 Gbps}
  - {from: B, to: "C; touch x", capacity: 1 Gbps}
  - {from: "C; touch x", to: A, capacity: 1 Gbps}
"""


def test_the_us_topology_has_11_sites_and_34_directed_links():
    topo = topologies.us11_topo()
    assert len(topo.switches()) == len(topo.hosts()) == 11
    assert sum(map(len, topo.port_to.values())) == 34


@pytest.mark.isolated
def test_both_topologies_start_in_stock_mininet(tmp_path):
    start_open_vswitch(tmp_path / "ovs")
    # Stock Mininet raises the machine's limits and, when it fails, deletes logs in /tmp.
    run("mount", "--bind", tmp_path, tmp_path)
    for folder in ("/proc/sys", "/tmp"):
        run("mount", "--rbind", folder, folder)
        run("mount", "-o", "remount,bind,ro", folder)
    os.environ["HOME"] = str(tmp_path)
    (tmp_path / "triangle.yaml").write_text(TRIANGLE)
    os.chdir(tmp_path)
    for topo, switches, cables in (("us11", 11, 17), ("scenario,triangle.yaml", 3, 3)):
        options = ["--switch=ovs,datapath=user", "--controller=none", f"--topo={topo}"]
        command = ["/usr/bin/mn", "--custom", Path(topologies.__file__), *options]
        links = run("sh", "-c", '"$@" 2>&1', "sh", *command, lines=["links"])
        assert len(re.findall(r"h\d+-eth0<->s\d+-eth1 \(OK OK\)", links)) == switches
        assert len(re.findall(r"s\d+-eth\d+<->s\d+-eth\d+ \(OK OK\)", links)) == cables
