"""A loopback server for one emulated device, and the ways in which it can be made to fail."""

import socket
import socketserver
import threading
from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto
from io import BufferedIOBase

HOST = "127.0.0.1"
MAX_LINE = 1 << 20


class Mishap(Enum):
    """What goes wrong with one command."""

    # It is obeyed, and the answer comes only ahead of the next one on this connection.
    TIMEOUT = auto()
    REFUSE = auto()
    # Half of the value takes effect, and the device says so if it can.
    CLAMP = auto()
    # It is acknowledged, and has no effect.
    IGNORE = auto()
    DROP = auto()


class Device:
    """Listens on a port that the system picks, and answers each connection in a thread."""

    def __init__(self) -> None:
        # Sees each command before it is obeyed.
        self.mishap: Callable[[str], Mishap | None] = lambda command: None
        self._connections: set[socket.socket] = set()
        self._listener = socketserver.ThreadingTCPServer((HOST, 0), self._serve)  # type: ignore[arg-type]
        self._listener.daemon_threads = True
        self.port = self._listener.server_address[1]
        threading.Thread(target=self._listener.serve_forever, args=(0.02,), daemon=True).start()

    def receive(self, stream: BufferedIOBase) -> str | None:
        """The next command, or None at the end."""
        raise NotImplementedError

    def answer(self, command: str, mishap: Mishap | None) -> bytes:
        raise NotImplementedError

    def close(self) -> None:
        self._listener.shutdown()
        self._listener.server_close()
        for connection in list(self._connections):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def _serve(self, connection: socket.socket, *_: object) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._connections.add(connection)
        owed = b""
        with suppress(OSError), connection.makefile("rb") as stream:
            while (command := self.receive(stream)) is not None:
                mishap = self.mishap(command)
                if mishap is Mishap.DROP:
                    break
                owed += self.answer(command, mishap)
                if mishap is not Mishap.TIMEOUT:
                    connection.sendall(owed)
                    owed = b""
        self._connections.discard(connection)
