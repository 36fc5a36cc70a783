"""Moto stands in for S3, and for GCS's XML API."""

import json
import os
import uuid
from urllib.request import ProxyHandler, Request, build_opener

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from tests.servers import Buckets, free_port
from trueup.api.record import StageRun
from trueup.api.stores import LogsSpec
from trueup.engine.ports import Unavailable
from trueup.storage.log_names import log_name
from trueup.storage.logs import LogStore

NOW = 1_800_000_000
in_buckets = pytest.mark.parametrize("kind", ["s3", "gcs"])


@pytest.fixture(scope="module")
def buckets():
    with Buckets() as server:
        yield server


@pytest.fixture(scope="module")
def keys():
    key = rsa.generate_private_key(65537, 2048).private_bytes(
        Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()
    )
    account = {"private_key": key.decode(), "private_key_id": "s3cret", "client_email": "test@example.test"}
    account["gcs_base_url"] = f"http://127.0.0.1:{free_port()}"  # loopback even if `endpoint` were ignored
    return {
        "s3": {"AWS_ACCESS_KEY_ID": "mine", "AWS_SECRET_ACCESS_KEY": "s3cret"},
        "gcs": {"credentials.json": json.dumps(account)},
        "local": {},
    }


@pytest.fixture(params=["local", "s3", "gcs"])
def kind(request):
    return request.param


@pytest.fixture
def open_store(kind, buckets, keys, tmp_path):
    bucket = uuid.uuid4().hex
    build_opener(ProxyHandler({})).open(Request(f"{buckets.url}/{bucket}", method="PUT")).close()
    where = {"path": str(tmp_path)} if kind == "local" else {"bucket": bucket, "endpoint": buckets.url}

    def open_store(folder="ns", credentials=keys[kind], **fields):
        return LogStore(LogsSpec(type=kind, prefix="/team/", **where | fields), credentials, folder)

    return open_store


def name(at, stage="run"):
    return log_name("a.b", StageRun(stage, "Succeeded", at)) + ".stdout"


async def test_put_get_has_probe(open_store):
    store = open_store()
    await store.probe()
    assert (await store.has(name(NOW)), await store.get(name(NOW))) == (False, None)
    for data in (b"", b"\xff\0 again"):
        await store.put(name(NOW), data)
        assert (await store.has(name(NOW)), await store.get(name(NOW))) == (True, data)
    assert not await open_store("other").has(name(NOW))


async def test_prune_deletes_only_old_logs_of_its_own(open_store):
    store, other, old = open_store(), open_store("ns-2"), [name(NOW - 1), name(NOW - 9e6, "undo-pre")]
    kept = [name(NOW), "logs/a.b/notes.txt", old[0] + ".bak", f"data/{old[0]}"]
    await store.prune(NOW)
    for each in (*old, *kept):
        await store.put(each, b"x")
    await other.put(old[0], b"x")
    await store.prune(NOW)
    assert [each for each in (*old, *kept) if await store.has(each)] == kept
    assert await other.has(old[0])


@in_buckets
@pytest.mark.parametrize("cause", ["NoSuchBucket", "refused"])
async def test_errors_name_the_cause(open_store, cause):
    broken = {"endpoint": f"http://127.0.0.1:{free_port()}"} if cause == "refused" else {"bucket": "missing"}
    store = open_store(**broken)
    for call in (store.probe, lambda: store.put(name(NOW), b""), lambda: store.prune(NOW)):
        with pytest.raises(Unavailable, match=f"(?i)bucket .*{cause}"):
            await call()


@pytest.mark.parametrize("kind", ["local"])
def test_a_folder_that_is_a_file(open_store):
    with pytest.raises(Unavailable, match="Not a directory"):
        open_store(path=__file__)


@in_buckets
def test_malformed_credentials_are_not_shown(open_store, keys, kind):
    with pytest.raises(Unavailable, match="check its fields and credentials") as caught:
        open_store(credentials=dict.fromkeys(keys[kind], '"s3cret"\n'))
    assert "s3cret" not in str(caught.value)


@in_buckets
async def test_only_the_given_credentials_are_sent_and_none_are_shown(open_store, monkeypatch, tmp_path):
    for each in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN", "GOOGLE_BEARER_TOKEN"):
        monkeypatch.setenv(each, "operators")
    for each in ("AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3"):
        monkeypatch.setenv(each, f"http://127.0.0.1:{free_port()}")
    seen = []

    async def deny(request):
        seen.append(dict(request.headers))
        return web.Response(status=403, text="<Error><Code>AccessDenied</Code><Key>s3cret</Key></Error>")

    async with RawTestServer(deny, host="127.0.0.1") as server:
        with pytest.raises(Unavailable, match="AccessDenied") as caught:
            await open_store(endpoint=f"http://127.0.0.1:{server.port}").put(name(NOW), b"")
    assert "authorization" in str(seen).lower() and "operators" not in str(seen)
    assert "s3cret" not in str(caught.value)
    assert os.environ["AWS_SESSION_TOKEN"] == "operators"


@in_buckets
@pytest.mark.parametrize("endpoint", ["http://127.0.0.1:90000", "http://127.0.0.1:1/<account>", "http://["])
async def test_an_endpoint_that_is_no_url_is_a_fault_of_that_store_alone(kind, keys, endpoint):
    with pytest.raises(Unavailable, match="bucket b cannot be"):
        await LogStore(LogsSpec(type=kind, bucket="b", endpoint=endpoint), keys[kind]).probe()
