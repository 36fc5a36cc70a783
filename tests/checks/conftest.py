import psycopg
import pytest

from tests.checks.servers import MariaDB
from trueup.api.settings import Allowances
from trueup.checks.warehouses import Warehouses
from trueup.engine.ports import Unavailable


class Secrets(dict):
    async def read(self, secret):
        if secret.name not in self:
            raise Unavailable(f"there is no Secret {secret.name}")
        return self[secret.name]


@pytest.fixture(scope="session")
def mariadb():
    with MariaDB() as server:
        yield server


@pytest.fixture
def secrets_for():
    return lambda url: Secrets(db=url)


@pytest.fixture
def secrets(postgres_url):
    """URLs by the name of their Connection."""
    return Secrets(db=postgres_url)


@pytest.fixture
def allow():
    return Allowances()


@pytest.fixture
async def warehouses(secrets, allow):
    warehouses = Warehouses(secrets, allow)
    yield warehouses
    warehouses.close()


@pytest.fixture
def db(postgres_url):
    with psycopg.connect(postgres_url, autocommit=True) as connection:
        yield connection
