"""Logs as one JSON object a line, on standard error."""

import json
import logging
import os
import threading
from collections.abc import Iterable
from datetime import UTC, datetime

from beamwright.jobs.context import log_fields

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime"}


class JsonFormatter(logging.Formatter):
    """Nothing here logs a secret. Masking them as well covers the messages of libraries."""

    def __init__(self, secrets: Iterable[str] = ()) -> None:
        super().__init__()
        self._secrets = [secret for secret in secrets if secret]

    def format(self, record: logging.LogRecord) -> str:
        extra = {name: value for name, value in vars(record).items() if name not in _STANDARD}
        if record.exc_info:
            extra["exception"] = self.formatException(record.exc_info)
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **log_fields.get(),
            **extra,
        }
        # Only prose is masked: a short password would otherwise show in what it blots out.
        for name in ("message", "cause", "exception"):
            if name in entry and not (name == "message" and record.name.startswith("beamwright")):
                entry[name] = self._mask(str(entry[name]))
        return json.dumps(entry, default=str)

    def _mask(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text


def log_as_json(level: str, secrets: Iterable[str]) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter(secrets))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    threading.excepthook = lambda died: logging.error("a thread died", exc_info=died.exc_value)
    # gRPC's core writes plain text, by default for every failed handshake.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    logging.getLogger("beamwright").setLevel(level.upper())
    # What was done to hardware is logged at any level.
    logging.getLogger("beamwright.audit").setLevel(logging.INFO)
    redirect_dbos(handler)


def redirect_dbos(handler: logging.Handler) -> None:
    """DBOS prints in a format of its own unless its logger already has a handler."""
    dbos = logging.getLogger("dbos")
    dbos.handlers, dbos.propagate = [handler], False
    dbos.setLevel(logging.WARNING)
