"""Logs as JSON lines on standard error. They hold no document content, key, message or credential."""

import json
import logging
import traceback

from civic.model.moments import format_time
from civic.model.work.progress import Listener

_STANDARD = {*vars(logging.makeLogRecord({})), "color_message", "message"}


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        # Log only the template and the stack: a library's arguments and an exception's text may quote a request.
        entry = {
            "time": format_time(int(record.created * 1e6)),
            "level": record.levelname.lower(),
            "logger": record.name,
        }
        fields = {name: value for name, value in vars(record).items() if name not in _STANDARD}
        if record.exc_info and (error := record.exc_info[1]):
            stack = [f"{frame.filename}:{frame.lineno}" for frame in traceback.extract_tb(error.__traceback__)]
            fields |= {"type": type(error).__name__, "stack": stack}
        return json.dumps(entry | {"event": str(record.msg).strip().partition("\n")[0]} | fields, default=str)


def configure(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("civic").setLevel(level.upper())


class LoggedNotices(Listener):
    def notice(self, text: str) -> None:
        logging.getLogger("civic").warning(text)
