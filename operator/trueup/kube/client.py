"""The API server, spoken to in plain dicts: typed models cost many times the calls and memory."""

import asyncio
import json
import os
from collections.abc import AsyncIterator, Callable
from typing import Any, NamedTuple
from urllib.parse import urlencode

import aiohttp
from kubernetes.aio import client, config

from trueup.engine.ports import Unavailable

Object = dict[str, Any]

TIMEOUT = 10.0
PAGE = 500
THROTTLE_RETRIES = 3


class Resource(NamedTuple):
    group: str
    version: str
    plural: str
    kind: str
    selector: str = ""

    def path(self, namespace: str | None, *rest: str) -> str:
        root = f"/apis/{self.group}/{self.version}" if self.group else f"/api/{self.version}"
        return "/".join((root, *(("namespaces", namespace) if namespace else ()), self.plural, *rest))


_OURS = "app.kubernetes.io/name=trueup,app.kubernetes.io/component in (sync,evaluate)"
ASSETS = Resource("trueup.dev", "v1alpha1", "assets", "Asset")
STORAGES = Resource("trueup.dev", "v1alpha1", "storages", "Storage")
SHARED = (
    STORAGES,
    Resource("trueup.dev", "v1alpha1", "connections", "Connection"),
    Resource("trueup.dev", "v1alpha1", "conditionsets", "ConditionSet"),
    Resource("trueup.dev", "v1alpha1", "synctemplates", "SyncTemplate"),
)
JOBS = Resource("batch", "v1", "jobs", "Job", _OURS)
PODS = Resource("", "v1", "pods", "Pod", _OURS)
EVENTS = Resource("", "v1", "events", "Event")
SECRETS = Resource("", "v1", "secrets", "Secret")
LEASES = Resource("coordination.k8s.io", "v1", "leases", "Lease")


class ApiError(Unavailable):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


async def load_configuration() -> Any:
    """The pod's service account; outside a cluster, only a kubeconfig that KUBECONFIG names."""
    configuration = client.Configuration()
    if path := os.environ.get("KUBECONFIG"):
        await config.load_kube_config(path, client_configuration=configuration)
    elif "KUBERNETES_SERVICE_HOST" in os.environ:
        config.load_incluster_config(configuration)
    else:
        raise Unavailable("not in a cluster: set KUBECONFIG to the kubeconfig of the cluster to operate on")
    configuration.connection_pool_maxsize = 32
    return configuration


class Client:
    def __init__(self, configuration: Any, may_write: Callable[[], bool] = lambda: True) -> None:
        self.configuration = configuration
        self._may_write = may_write
        self._client = client.ApiClient(configuration)
        self._rest = self._client.rest_client
        self._slots = asyncio.Semaphore(configuration.connection_pool_maxsize)
        self._throttled_until = 0.0

    async def close(self) -> None:
        await self._client.close()

    async def get(self, path: str) -> Object | None:
        try:
            return await self.call("GET", path)
        except ApiError as error:
            if error.status == 404:
                return None
            raise

    async def pages(self, path: str, **query: str) -> AsyncIterator[Object]:
        query = {name: value for name, value in query.items() if value} | {"limit": str(PAGE)}

        def fetch(**more: str) -> asyncio.Task[Object]:
            return asyncio.create_task(self.call("GET", f"{path}?{urlencode(query | more)}", timeout=60))

        coming: asyncio.Task[Object] | None = fetch()
        try:
            while coming:
                page = await coming
                token = page["metadata"].get("continue")
                coming = fetch(**{"continue": token}) if token else None
                if coming:  # let the request go out, so that the server works while this page is handled
                    await asyncio.sleep(0.001)
                yield page
        finally:
            if coming:
                coming.cancel()

    async def items(self, path: str, **query: str) -> list[Object]:
        return [item async for page in self.pages(path, **query) for item in page["items"] or ()]

    async def delete(self, path: str, uid: str) -> None:
        try:
            await self.call(
                "DELETE", path, {"propagationPolicy": "Background", "preconditions": {"uid": uid}}
            )
        except ApiError as error:
            if error.status not in (404, 409):
                raise

    async def call(self, method: str, path: str, body: Any = None, *, timeout: float = TIMEOUT) -> Object:
        """A PATCH is a JSON patch when `body` is a list, and a merge patch otherwise."""
        reply: Object = json.loads(await self.raw(method, path, body, timeout=timeout))
        return reply

    async def raw(self, method: str, path: str, body: Any = None, *, timeout: float = TIMEOUT) -> bytes:
        loop = asyncio.get_running_loop()
        for _ in range(THROTTLE_RETRIES + 1):
            if (pause := self._throttled_until - loop.time()) > 0:
                await asyncio.sleep(pause)
            async with self._slots:
                status, retry_after, data = await self._send(method, path, body, timeout)
            if status != 429:
                break
            # Every caller waits: the server is asking this client to slow down, not this request.
            wait = min(int(retry_after), 30) if retry_after.isdigit() else 1
            self._throttled_until = max(self._throttled_until, loop.time() + wait)
        if status >= 300:
            raise ApiError(status, _reason(status, data))
        return data

    async def _send(self, method: str, path: str, body: Any, timeout: float) -> tuple[int, str, bytes]:
        headers = {"User-Agent": "trueup"}
        if token := await self.configuration.get_api_key_with_prefix("BearerToken", alias="authorization"):
            headers["Authorization"] = token
        if method == "PATCH":
            headers["Content-Type"] = (
                f"application/{'json' if isinstance(body, list) else 'merge'}-patch+json"
            )
        if method != "GET" and not self._may_write():  # as late as can be, for a process that was paused
            raise Unavailable("this replica is not the leader")
        try:
            url = self.configuration.host + path
            response = await self._rest.request(
                method, url, headers, body, _request_timeout=aiohttp.ClientTimeout(total=timeout)
            )
            return response.status, response.headers.get("Retry-After", ""), await response.read()
        except (aiohttp.ClientError, OSError) as error:
            raise Unavailable(f"the Kubernetes API did not answer ({type(error).__name__})") from error


def _reason(status: int, data: bytes) -> str:
    try:
        return str(json.loads(data)["message"])
    except (ValueError, KeyError, TypeError):
        return f"the Kubernetes API answered {status}"
