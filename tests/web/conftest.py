import pytest

from tests.web.rig import Rig, shop


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as rig:
        yield rig


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """For tests that change nothing."""
    with Rig(tmp_path_factory.mktemp("shop")) as rig:
        yield rig.settle(shop()).serve()
