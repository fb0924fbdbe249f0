"""The one place where errors become gRPC status codes."""

import logging

import grpc
from google.rpc import error_details_pb2, status_pb2
from grpc_status import rpc_status

from beamwright.jobs.errors import INTERNAL, explain
from beamwright.model.errors import SpecError
from beamwright.server.access import RightError, UnknownCallerError

_log = logging.getLogger(__name__)

_Code = grpc.StatusCode
_CODES = {
    "INVALID_SPEC": _Code.INVALID_ARGUMENT,
    "LIMIT_EXCEEDED": _Code.INVALID_ARGUMENT,
    "JOB_NOT_FOUND": _Code.NOT_FOUND,
    "REQUEST_ID_REUSED": _Code.ALREADY_EXISTS,
    "WRONG_JOB_STATE": _Code.FAILED_PRECONDITION,
    # Not UNAVAILABLE: nothing should write to a device again before someone has looked.
    "DEVICE_FAILED": _Code.FAILED_PRECONDITION,
    "DEVICE_BUSY": _Code.ABORTED,
    "OVERLOADED": _Code.RESOURCE_EXHAUSTED,
    "DATABASE_UNAVAILABLE": _Code.UNAVAILABLE,
    "SHUTTING_DOWN": _Code.UNAVAILABLE,
    "UNKNOWN_CALLER": _Code.UNAUTHENTICATED,
    "RIGHT_MISSING": _Code.PERMISSION_DENIED,
}
# A status travels in trailers, and clients drop those above 8 KiB.
_MESSAGE_BYTES = 1000


class ShuttingDownError(RuntimeError):
    """This replica is draining."""


_OWN_REASONS = {
    UnknownCallerError: "UNKNOWN_CALLER",
    RightError: "RIGHT_MISSING",
    ShuttingDownError: "SHUTTING_DOWN",
}


def status_of(error: Exception) -> grpc.Status:
    """A google.rpc.Status with an ErrorInfo and, for bad input, the field."""
    own = _OWN_REASONS.get(type(error))
    reason, message = (own, str(error)) if own else explain(error)
    if reason == INTERNAL:
        _log.error("call failed", exc_info=error)
    code = _CODES.get(reason, _Code.INTERNAL)
    status = status_pb2.Status(code=code.value[0], message=_shorten(message))
    status.details.add().Pack(error_details_pb2.ErrorInfo(domain="beamwright", reason=reason))
    if isinstance(error, SpecError):
        bad = error_details_pb2.BadRequest()
        bad.field_violations.add(field=_shorten(error.path), description=_shorten(error.message))
        status.details.add().Pack(bad)
    return rpc_status.to_status(status)


def _shorten(text: str) -> str:
    encoded = text.encode(errors="replace")
    ellipsis = "..." if len(encoded) > _MESSAGE_BYTES else ""
    return encoded[:_MESSAGE_BYTES].decode(errors="ignore") + ellipsis
