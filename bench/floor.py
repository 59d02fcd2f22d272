"""The floor over HTTP: Litestar with an unversioned SQLite upsert, fully synced."""

import socket
import sys
from pathlib import Path
from typing import Any

import uvicorn
from litestar import Litestar, put

from bench.contenders import connect, text

sql = connect(Path(sys.argv[1]) / "floor.db")
sql.execute("CREATE TABLE v (id TEXT PRIMARY KEY, body TEXT)")


@put("/_api/document/v/{key:str}")
async def replace(key: str, data: dict[str, Any]) -> dict[str, str]:
    sql.execute("INSERT INTO v VALUES (?, ?) ON CONFLICT (id) DO UPDATE SET body = excluded.body", (key, text(data)))
    return {"_id": f"v/{key}", "_key": key}


listener = socket.create_server(("127.0.0.1", 0))
listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
print(f"http://127.0.0.1:{listener.getsockname()[1]}", flush=True)
uvicorn.Server(uvicorn.Config(Litestar([replace]), log_level="error", access_log=False)).run([listener])
