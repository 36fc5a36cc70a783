"""A Connection reaches neither the operator's files nor its environment."""

from urllib.parse import quote

import pytest

from tests.checks.asking import ask
from trueup.api.settings import Allowances
from trueup.engine.ports import Unavailable
from trueup.engine.urls import postgres_arguments, scrub


@pytest.fixture
def passfile(tmp_path, postgres):
    path = tmp_path / ".pgpass"
    path.write_text(f"*:*:*:*:{postgres.password}\n")
    path.chmod(0o600)
    return path


@pytest.fixture
def passwordless(postgres, postgres_url):
    return postgres_url.replace(f":{postgres.password}", "")


@pytest.mark.parametrize(
    "option", ["passfile", "pass%66ile", "sslkey", "sslcert", "sslrootcert", "service", "host", "plugin"]
)
async def test_an_option_that_may_name_a_file_is_refused(warehouses, secrets, tmp_path, option):
    secrets["db"] += f"?sslmode=disable&{option}={tmp_path}"
    result = await ask(warehouses)
    assert result.verdict == "Unknown"
    assert "needs settings.allow.operatorFiles" in result.detail


@pytest.mark.parametrize("host", ["", "{folder}", "127.0.0.1,{folder}"])
def test_a_socket_file_is_refused(tmp_path, host):
    url = f"postgresql://u:pw@{host.format(folder=quote(str(tmp_path), safe=''))}/d"
    with pytest.raises(Unavailable, match="must name one host"):
        postgres_arguments(url, Allowances())


@pytest.mark.parametrize("password", ["hun@ter", "hun/ter", "hun#ter", "hun?ter", "12/hunter", "[hunter"])
def test_a_password_that_is_not_encoded_is_refused_and_not_shown(password):
    with pytest.raises(Unavailable, match="percent-encoding") as caught:
        postgres_arguments(f"postgresql://u:{password}@127.0.0.1/d", Allowances())
    assert "hun" not in str(caught.value)


def test_scrub_hides_every_form_of_a_password():
    url = "postgresql://u:a%40b@127.0.0.1/d?password=other"
    assert scrub("a%40b\na@b other u", url) == "*** *** *** u"


@pytest.mark.parametrize("scheme", ["postgres", "postgresql+psycopg2"])
async def test_ordinary_urls_and_options_work(warehouses, secrets, postgres, passwordless, scheme):
    options = f"sslmode=disable&options=-csearch_path%3Dmine&password={postgres.password}"
    secrets["db"] = f"{passwordless.replace('postgresql', scheme)}?{options}"
    assert (await ask(warehouses, "select current_setting('search_path') = 'mine'")).verdict == "Ready"


@pytest.mark.parametrize("variable", ["PGPASSWORD", "PGPASSFILE", "HOME"])
@pytest.mark.parametrize("suffix", ["", "?password="])
async def test_the_operators_password_is_not_used(
    warehouses, secrets, postgres, passwordless, passfile, monkeypatch, variable, suffix
):
    values = {"PGPASSWORD": postgres.password, "PGPASSFILE": passfile, "HOME": passfile.parent}
    monkeypatch.setenv(variable, str(values[variable]))
    secrets["db"] = passwordless + suffix
    result = await ask(warehouses)
    assert result.verdict == "Unknown"
    assert "no password supplied" in result.detail


async def test_the_operators_user_is_not_used(warehouses, secrets, monkeypatch):
    monkeypatch.setenv("PGUSER", "test")
    secrets["db"] = secrets["db"].replace("//test:", "//:")
    assert "must name a user" in (await ask(warehouses)).detail


async def test_the_operators_options_are_not_used(warehouses, monkeypatch):
    monkeypatch.setenv("PGOPTIONS", "-csearch_path=theirs")
    assert (await ask(warehouses, "select current_setting('search_path') <> 'theirs'")).verdict == "Ready"


@pytest.mark.parametrize("allow", [Allowances(operatorFiles=True)])
async def test_the_administrator_can_allow_files(warehouses, secrets, passwordless, passfile):
    secrets["db"] = f"{passwordless}?passfile={passfile}"
    assert (await ask(warehouses)).verdict == "Ready"


@pytest.mark.parametrize("allow", [Allowances(operatorIdentity=True)])
async def test_the_administrator_can_allow_the_environment(
    warehouses, secrets, postgres, passwordless, monkeypatch
):
    monkeypatch.setenv("PGPASSWORD", postgres.password)
    secrets["db"] = passwordless
    assert (await ask(warehouses)).verdict == "Ready"
