"""The errors that users see. The server turns them into status codes in one place."""


class SpecError(ValueError):
    """Bad input, with the path of the field and what to do about it."""

    def __init__(self, path: str, message: str) -> None:
        super().__init__(f"{path}: {message}")
        self.path = path
        self.message = message


class LimitError(SpecError):
    """Input that is well formed but past a stated limit."""


class DeviceError(RuntimeError):
    """A simulator or an instrument failed, or is not installed."""
