"""From a scenario to a plan. Pure: no sockets and no OpenFlow."""
