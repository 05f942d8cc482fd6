"""The OpenFlow controller: it observes, plans and enacts, each interval."""
