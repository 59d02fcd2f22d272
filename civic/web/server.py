"""Listening on a socket."""

import asyncio
import signal
import socket
import sys
import threading
import time
from functools import cache

import uvicorn

from civic.library.engine import Engine, open_files_limit
from civic.model.errors import CivicError, Fault
from civic.model.values import encode
from civic.web.http.app import create_app
from civic.web.http.connection import KEEP_ALIVE_SECONDS, Connection
from civic.web.http.gate import may_be_open
from civic.web.http.openapi import specification
from civic.web.http.service import Service
from civic.web.http.state import ServiceState
from civic.web.routes import ROUTERS

_SHUTDOWN_SECONDS, _TICKS_BETWEEN_SWEEPS = 70, 5


@cache
def _description() -> bytes:
    return encode(specification(ROUTERS))


class _Uvicorn(uvicorn.Server):
    """A uvicorn server that also enforces connection deadlines, and periodically sweeps expired state."""

    def __init__(self, config: uvicorn.Config, service: Service, state: ServiceState) -> None:
        super().__init__(config)
        self._service = service
        self._state = state
        self._sweeping: asyncio.Future[None] | None = None

    async def on_tick(self, counter: int) -> bool:
        if counter % _TICKS_BETWEEN_SWEEPS == 0:
            for connection in list(self.server_state.connections):
                if isinstance(connection, Connection):
                    connection.check_deadlines(time.monotonic())
            if self._sweeping is None or self._sweeping.done():
                self._sweeping = self._state.workers.run("gate", self._state.sweep)
        return await super().on_tick(counter)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        await super().shutdown(sockets)
        await self._service.finish()


class Server:
    """The HTTP server. It binds at once, so that its address is known and a taken port is a clear error."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        settings = engine.settings
        engine.operator = None
        engine.databases.ensure(settings.database)
        engine.users.guard_all()
        self._state = ServiceState(engine, _description)
        if not engine.users.roster().records and not may_be_open(settings):
            raise CivicError(
                Fault.FORBIDDEN,
                f"with no users, anyone who reaches {settings.host} could read and erase everything: "
                "add one with `civic user add`, or pass --allow-anonymous",
            )
        try:
            family = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM)[0][0]
            self._socket = socket.create_server((settings.host, settings.port), family=family, backlog=2048)
        except OSError as error:
            raise CivicError(
                Fault.UNAVAILABLE,
                f"cannot listen on {settings.host}:{settings.port}: {error.strerror}; try another --port",
            ) from None
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        self.url = f"http://{host}:{self._socket.getsockname()[1]}"
        service = Service(self._state)
        bounds = {"limits": engine.limits, "most": min(settings.max_connections, open_files_limit() // 2)}
        config = uvicorn.Config(
            create_app(service, ROUTERS),
            http=type("BoundConnection", (Connection,), bounds),
            lifespan="off",
            ws="none",
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=False,
            timeout_keep_alive=KEEP_ALIVE_SECONDS,
            timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
        )
        self._uvicorn = _Uvicorn(config, service, self._state)
        self._state.is_stopping = lambda: self._uvicorn.should_exit

    def run(self) -> None:
        """Serve until `stop` or a signal, then finish the requests in flight."""
        # Each SQLite call gives up the interpreter's lock; a busy query must hand it back quickly.
        sys.setswitchinterval(0.0005)
        if threading.current_thread() is threading.main_thread():
            # uvicorn raises the signal again when it has finished, which must not end the process before the clean-up.
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, lambda *_: self.stop())
        try:
            if self._engine.settings.jobs:
                self._engine.start_jobs()
            self._uvicorn.run([self._socket])
        finally:
            self._socket.close()
            self._state.close()
            self._engine.close()

    def stop(self) -> None:
        self._uvicorn.should_exit = True
