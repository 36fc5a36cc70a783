import pytest

from tests.embedded.project import Project


@pytest.fixture
def project(tmp_path):
    with Project(tmp_path) as made:
        yield made
