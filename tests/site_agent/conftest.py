import pytest

from tests.site_agent.sites import Sites


@pytest.fixture
def sites(tmp_path):
    with Sites(tmp_path) as sites:
        yield sites
