import pytest

from evac.reproduction.estimates import Sample, estimates


def test_the_interval_is_students():
    (point,) = estimates(Sample("utility", "mf", 5, value) for value in (1, 2, 3))["utility"]
    margin = 4.3027 / 3**0.5  # The 97.5% quantile for two degrees of freedom, from a table.
    assert point[2:] == pytest.approx((2, 2 - margin, 2 + margin), abs=1e-4)
