"""Scenarios that are small enough to solve on paper."""

from planner.algorithms import registry
from planner.scenario import Endangered, Link, Network, Scenario, Site, Threat
from planner.utility import DatasetUtility
from planner.validate import violations


def planned(scenario, **options):
    plan = registry.plan(scenario, **options)
    assert violations(scenario, plan) == []
    assert plan.utility <= plan.upper_bound
    return plan


def scenario_of(storage, links, *endangered, intervals=1, insecure=()):
    """Intervals last 8 s, so a link's figures are bytes in each."""
    names = dict.fromkeys(name for ends in links for name in ends)
    network = Network(
        8,
        tuple(Site(name, storage.get(name, 0)) for name in names),
        tuple(Link(*ends, tuple(rates)) for ends, rates in links.items()),
    )
    return Scenario(network, Threat(8 * intervals, endangered, insecure))


def holding(site, *datasets, **more):
    utility = DatasetUtility(datasets)
    return Endangered(site, utility.size, utility, **more)
