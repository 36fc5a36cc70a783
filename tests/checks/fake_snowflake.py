"""fakesnow's server, plus a log of requests, session ids, and a query that can be cancelled."""

import asyncio
import gzip
import importlib
import json
import sys
from pathlib import Path
from unittest.mock import Mock

import duckdb
import snowflake.connector.converter
import uvicorn

# fakesnow wants these for PUT and for parameters, and version 5 of the connector no longer has them.
snowflake.connector.converter.SnowflakeConverter = Mock()
sys.modules["snowflake.connector.file_util"] = Mock()
connect = duckdb.connect
duckdb.connect = lambda config, **more: connect(
    config={**config, "autoinstall_known_extensions": False}, **more
)

server = importlib.import_module("fakesnow.server")  # the package has a function of this name too

cancelled = asyncio.Event()


async def handle(request):
    raw = await request.body()
    body = json.loads(gzip.decompress(raw) if request.headers.get("Content-Encoding") else raw)
    with Path("requests").open("a") as log:  # noqa: ASYNC230
        print(json.dumps({**request.query_params, **body}), file=log)
    if "sqlText" not in body:
        answer = json.loads((await server.login_request(request)).body)
        answer["data"] |= {"sessionId": 77, "masterToken": "master"}  # version 5 insists on one
        return server.JSONResponse(answer)
    if "system$cancel_all_queries(77)" in body["sqlText"]:
        cancelled.set()
    elif "until_cancelled" in body["sqlText"]:
        await cancelled.wait()
    else:
        return await server.query_request(request)
    return server.JSONResponse({"success": False, "code": "000604", "message": "SQL execution canceled"})


for path in ("/session/v1/login-request", "/queries/v1/query-request"):
    server.app.routes.insert(0, server.Route(path, handle, methods=["POST"]))
uvicorn.run(server.app, host="127.0.0.1", port=int(sys.argv[1]), timeout_graceful_shutdown=1)
