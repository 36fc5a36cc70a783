"""The state store that a namespace has chosen."""

from typing import Any, cast

from trueup.api.definition import SecretKey
from trueup.api.settings import Allowances
from trueup.engine.ports import Secrets, StateStore, Unavailable
from trueup.engine.urls import read_url, scheme_of, vet_network_url
from trueup.storage.state.redis import RedisState, connect


class StateStores:
    def __init__(
        self, default_url: str, default_password: str | None, secrets: Secrets, allow: Allowances
    ) -> None:
        self._default_url = default_url
        self._default = connect(default_url, default_password)
        self.secrets = secrets
        self.allow = allow

    def open(self, namespace: str, url: str | None = None, secret: SecretKey | None = None) -> StateStore:
        if url is None and secret is None:
            return RedisState(self._default, namespace, self._default_url)
        return cast(StateStore, _Chosen(self, namespace, url, secret))


class _Chosen:
    def __init__(
        self, stores: StateStores, namespace: str, url: str | None, secret: SecretKey | None
    ) -> None:
        self._stores, self._namespace, self._source = stores, namespace, (url, secret)
        self._open: dict[str, RedisState] = {}

    async def close(self) -> None:
        pass

    def __getattr__(self, method: str) -> Any:
        async def call(*arguments: Any) -> Any:
            url = await read_url(*self._source, self._stores.secrets)
            if url not in self._open:
                if scheme_of(url) not in ("redis", "rediss"):
                    raise Unavailable("the URL must begin with redis:// or rediss://")
                vet_network_url(url, (), self._stores.allow)
                self._open = {url: RedisState(connect(url), self._namespace, url)}
            return await getattr(self._open[url], method)(*arguments)

        return call
