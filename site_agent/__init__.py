"""The agent at each site: stores, chunks, paced lanes and restores. It knows no plans."""
