"""What can go wrong with a job or a call, beside the errors of `model`."""

from beamwright.model.errors import DeviceError, LimitError, SpecError


class NotFoundError(LookupError):
    """No job has this id."""


class RequestReusedError(RuntimeError):
    """A request id came back with another task."""


class JobStateError(RuntimeError):
    """The job is in no state for what was asked."""


class BusyError(RuntimeError):
    """Someone else is using the device."""


class OverloadError(RuntimeError):
    """The service is at one of its limits. The same request may pass later."""


class StorageError(RuntimeError):
    """The database cannot be reached or written. Nothing that it held is lost."""


class CrashError(RuntimeError):
    """A job's worker died each time that it ran the job."""


# A subclass stands before its base.
_REASONS: dict[type[Exception], str] = {
    LimitError: "LIMIT_EXCEEDED",
    SpecError: "INVALID_SPEC",
    DeviceError: "DEVICE_FAILED",
    NotFoundError: "JOB_NOT_FOUND",
    RequestReusedError: "REQUEST_ID_REUSED",
    JobStateError: "WRONG_JOB_STATE",
    BusyError: "DEVICE_BUSY",
    OverloadError: "OVERLOADED",
    StorageError: "DATABASE_UNAVAILABLE",
    CrashError: "WORKER_CRASHED",
}
INTERNAL = "INTERNAL"


def explain(error: Exception) -> tuple[str, str]:
    """The reason and the message that a client gets. The text of a bug stays in the log."""
    for kind, reason in _REASONS.items():
        if isinstance(error, kind):
            return reason, str(error)
    return INTERNAL, f"a fault in the service ({type(error).__name__}); its log has the details"
