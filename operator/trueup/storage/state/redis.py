"""Controller state in Redis. The keys of a namespace share a hash tag, so one script may touch them all."""

from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from redis.asyncio import BlockingConnectionPool, Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import ConnectionError as RedisConnectionError
from redis.exceptions import RedisError

from trueup.engine.ports import Stored, Unavailable
from trueup.engine.urls import scrub

JOURNAL_LIMIT = 100_000
TIMEOUT = 3.0

_SAVE = """
local records, versions, journal, saves = unpack(KEYS)
local last = 2 + 3 * tonumber(ARGV[2])
for i = 3, last, 3 do
  if tonumber(ARGV[i + 1]) >= tonumber(redis.call('HGET', versions, ARGV[i]) or 0) then
    redis.call('HSET', versions, ARGV[i], ARGV[i + 1])
    redis.call('HSET', records, ARGV[i], ARGV[i + 2])
  end
end
for i = last + 1, #ARGV do
  redis.call('XADD', journal, 'MAXLEN', '~', ARGV[1], '*', 'entry', ARGV[i])
end
return redis.call('INCR', saves)
"""


def connect(url: str, password: str | None = None) -> Redis:
    pool = BlockingConnectionPool.from_url(
        url,
        password=password,
        max_connections=32,
        timeout=TIMEOUT,
        socket_timeout=TIMEOUT,
        socket_connect_timeout=TIMEOUT,
        decode_responses=True,
        encoding_errors="replace",
        retry=Retry(NoBackoff(), 1, (RedisConnectionError,)),  # once, for a connection that died in the pool
    )
    return Redis.from_pool(pool)


class RedisState:
    def __init__(self, client: Redis, namespace: str, url: str) -> None:
        self._client = client
        self._prefix = f"trueup:{{{namespace}}}:"
        self._url = url
        self._save = client.register_script(_SAVE)

    async def save(self, records: Sequence[Stored], journal: Sequence[str] = ()) -> int:
        keys = [self._prefix + name for name in ("records", "versions", "journal", "saves")]
        arguments = [JOURNAL_LIMIT, len(records), *(part for record in records for part in record), *journal]
        return int(await self._call(self._save, keys, arguments))

    async def saves(self) -> int:
        return int(await self._call(self._client.get, self._prefix + "saves") or 0)

    async def list(self) -> Sequence[Stored]:
        bodies = await self._call(self._client.hgetall, self._prefix + "records")
        versions = await self._call(self._client.hgetall, self._prefix + "versions")
        return [Stored(name, int(versions.get(name, 0)), body) for name, body in bodies.items()]

    async def delete(self, names: Sequence[str]) -> None:
        for key in ("records", "versions"):
            await self._call(self._client.hdel, self._prefix + key, *names)

    async def close(self) -> None:
        pass

    async def _call(self, command: Callable[..., Awaitable[Any]], *arguments: Any) -> Any:
        try:
            return await command(*arguments)
        except (RedisError, OSError) as error:
            raise Unavailable(f"Redis: {scrub(error, self._url)}") from None
