import os
import uuid

import pytest

from e2e.pipeline import Pipeline
from e2e.release import Release
from e2e.servers import Bucket, Postgres, Redis


def pytest_sessionstart():
    if "TRUEUP_KUBECONFIG" not in os.environ:
        pytest.exit(
            "run `make e2e`, or set TRUEUP_KUBECONFIG to the kubeconfig of a cluster you can spare", 2
        )


@pytest.fixture(scope="session")
def warehouse():
    return Postgres("warehouse").start()


@pytest.fixture(scope="session")
def history():
    return Postgres("history").start()


@pytest.fixture(scope="session")
def other_redis():
    return Redis("redis").start()


@pytest.fixture(scope="session")
def bucket():
    return Bucket("bucket").start()


@pytest.fixture(scope="session")
def installation():
    return Release(log_level="debug")  # evaluations are counted from the log


@pytest.fixture
def values():
    """A module overrides this to run under other Helm values."""
    return {}


@pytest.fixture
def release(installation, values):
    if installation.values != values:
        installation.install(values)
    yield installation
    if installation.values is not None:
        errors = [line for line in installation.log() if line["level"] in ("error", "critical")]
        assert [line for line in errors if "Request attempt" not in line["message"]] == []  # an API restart


@pytest.fixture
def new_pipeline(warehouse, release):
    made = []

    def make():
        made.append(Pipeline(f"test-{uuid.uuid4().hex[:8]}", warehouse, release))
        return made[-1]

    yield make
    for each in made:
        print(each.kubectl("get", "assets,jobs,pods", check=False))  # shown when a test fails
        each.delete()


@pytest.fixture
def pipeline(new_pipeline):
    return new_pipeline()
