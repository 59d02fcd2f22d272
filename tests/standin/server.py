"""HTTP, logins and injected faults."""

import base64
import json
import time
from contextlib import nullcontext
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit

import jwt
import msgspec

from tests.standin.api import Api, failed_shard
from tests.standin.aql import track
from tests.standin.engine import MUTEX, Refusal


class StandIn(ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self, options):
        super().__init__(("127.0.0.1", 0), Handler)
        self.api = Api(options)
        self.password, self.tokens = options.password, set()
        self.clock_ahead = 0
        self.faults = {}  # database -> {"at": calls from now, "how": ..., "lasting": bool}


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    wbufsize = -1

    def log_message(self, *arguments):
        pass

    def serve(self):
        raw = self.rfile.read(int(self.headers.get("content-length", 0)))
        url = urlsplit(self.path)
        path = [unquote(segment) for segment in url.path.split("/")[1:]]
        database, path = (path[1], path[2:]) if path[0] == "_db" else ("_system", path)
        is_tracking = path[:2] == ["_api", "query"]  # which is answered while a query runs
        with nullcontext() if is_tracking else MUTEX:
            how = self.fault(database) if path[0] == "_api" else None
            if how == "expired":  # a commit that comes too late is rolled back, and still answered "committed"
                self.server.api.databases[database].transactions[path[2]].end("aborted")
                status, body, headers = 200, {"error": False, "result": {"id": path[2], "status": "committed"}}, {}
            elif how in ("before", "busy"):
                status, body, headers = (
                    503,
                    {"error": True, "code": 503, "errorNum": 503, "errorMessage": "unavailable"},
                    {},
                )
            elif how == "item" and raw.startswith(b"["):
                status, headers = 202, {}
                body = failed_shard(1429, json.loads(raw))
            else:
                status, body, headers = self.answer(database, path, dict(parse_qsl(url.query)), raw)
            delay, self.server.api.delay = self.server.api.delay, 0
        if how in ("before", "after"):
            self.close_connection = True
            return
        time.sleep(2.1 if how == "expired" else delay)
        payload = msgspec.json.encode(body)
        self.send_response(status)
        for name, value in (
            headers | {"content-type": "application/json; charset=utf-8", "content-length": len(payload)}
        ).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(payload)

    do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = serve

    def fault(self, database):
        if fault := self.server.faults.get(database):
            fault["at"] -= 1
            if fault["at"] == 0 or (fault["at"] < 0 and fault.get("lasting")):
                return fault["how"] if fault["at"] == 0 else "before"
        return None

    def answer(self, database, path, query, raw):
        try:
            try:
                body = msgspec.json.decode(raw) if raw else None
            except ValueError:
                raise Refusal(400, 600, "VPackError error") from None
            if path[0] == "_standin":
                return self.control(database, body)
            if path == ["_open", "auth"]:
                return self.log_in(body)
            self.server.api.check_rights(self.authenticate(), database, self.command, path[1:], body)
            if path[1] == "query":
                return 200, track(database, self.command, path[2]), {}
            headers = {name.lower(): value for name, value in self.headers.items()}
            return self.server.api.handle(database, self.command, path[1:], query, headers, body)
        except Refusal as refusal:
            error = {"error": True, "code": refusal.status, "errorNum": refusal.number, "errorMessage": refusal.message}
            return (
                refusal.status,
                error | refusal.extra,
                {"etag": f'"{refusal.extra["_rev"]}"'} if refusal.extra else {},
            )

    def control(self, database, body):
        own = self.server.api.databases.get(database)
        for name in body.keys() & {"idle_seconds", "transaction_bytes", "seconds_per_document", "closed"}:
            setattr(own, name, body[name])
        for name in body.keys() & {"release", "language", "options_api", "is_hardened", "users"}:
            setattr(self.server.api, name, body[name])
        self.server.clock_ahead = body.get("clock_ahead", self.server.clock_ahead)
        if body.get("expire_tokens"):
            self.server.tokens.clear()
        self.server.faults[database] = body.get("fault")
        return 200, {"examined": own and own.examined}, {}

    def log_in(self, body):
        if (body["username"], body["password"]) != ("root", self.server.password):
            raise Refusal(401, 401, "Wrong credentials")
        claims = {
            "iss": "arangodb",
            "iat": time.time() + self.server.clock_ahead,
            "exp": int(time.time()) + 3600,
            "jti": str(time.time_ns()),
        }
        self.server.tokens.add(token := jwt.encode(claims, "k" * 32))
        return 200, {"jwt": token}, {}

    def authenticate(self):
        given = self.headers.get("authorization", " ").partition(" ")[2]
        for user in self.server.api.users:
            if given == base64.b64encode(f"{user}:pw".encode()).decode():
                return user
        expected = base64.b64encode(f"root:{self.server.password}".encode()).decode()
        if self.server.password and given != expected and given not in self.server.tokens:
            raise Refusal(401, 401, "not authorized to execute this request")
        return "root"
