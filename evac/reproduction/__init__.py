"""The paper's experiments, on seeded random scenarios."""
