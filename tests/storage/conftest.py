import pytest

from trueup.api.settings import Allowances
from trueup.storage.database import Database


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path):
    sqlite = request.param == "sqlite"
    return f"sqlite:///{tmp_path}/trueup.db" if sqlite else request.getfixturevalue("postgres_url")


@pytest.fixture
async def connect():
    opened = []

    def connect(url):
        opened.append(Database(url, Allowances(operatorFiles=True)))
        return opened[-1]

    yield connect
    for each in opened:
        await each.close()


@pytest.fixture
def database(connect, database_url):
    return connect(database_url)
