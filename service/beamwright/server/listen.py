"""Addresses, TLS, and the gRPC servers that listen on them."""

import ipaddress
import socket
import ssl
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import grpc

from beamwright.jobs.resources import Limits
from beamwright.model.errors import SpecError

# Threads beyond the limits on calls and streams, which refuse the calls that are past them.
_SPARE_THREADS = 16


@dataclass(frozen=True)
class Address:
    """A HOST:PORT, with the flag that gave it."""

    flag: str
    host: str
    port: int

    @classmethod
    def parse(cls, flag: str, text: str) -> Self:
        host, _, port = text.strip().rpartition(":")
        if not (host and port.isdecimal() and int(port) < 65536):
            raise SpecError(flag, f"give HOST:PORT, such as 127.0.0.1:50051, not {text!r}")
        return cls(flag, host.strip("[]"), int(port))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def is_loopback(self) -> bool:
        try:
            found = socket.getaddrinfo(self.host, self.port, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError):
            raise SpecError(self.flag, f"the host {self.host!r} is unknown") from None
        return all(ipaddress.ip_address(entry[4][0]).is_loopback for entry in found)

    def taken(self) -> OSError:
        return OSError(f"{self.flag}: cannot listen on {self}; is the port in use?")


@dataclass(frozen=True)
class Tls:
    """PEM files. With `client_ca`, every client must show a certificate that it has signed."""

    certificate: Path
    key: Path
    client_ca: Path | None = None

    def credentials(self) -> grpc.ServerCredentials:
        self._check()
        return grpc.ssl_server_credentials(
            [(self.key.read_bytes(), self.certificate.read_bytes())],
            root_certificates=self.client_ca.read_bytes() if self.client_ca else None,
            require_client_auth=self.client_ca is not None,
        )

    def _check(self) -> None:
        """gRPC would only say that it cannot bind."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        try:
            context.load_cert_chain(self.certificate, self.key, password="")
        except OSError:
            advice = "give a PEM certificate, and its own unencrypted key as --tls-key"
            raise SpecError("--tls-cert", advice) from None
        try:
            if self.client_ca:
                context.load_verify_locations(self.client_ca)
        except OSError:
            raise SpecError("--tls-client-ca", "give a file of PEM certificates") from None


def new_server(limits: Limits) -> grpc.Server:
    threads = limits.streams + limits.calls + _SPARE_THREADS
    return grpc.server(
        ThreadPoolExecutor(threads, thread_name_prefix="rpc"),
        options=[
            ("grpc.max_receive_message_length", limits.message_mib << 20),
            # Otherwise a second service on the port would silently get half of the calls.
            ("grpc.so_reuseport", 0),
            # Pings in both directions find a peer that vanished in the middle of a stream.
            ("grpc.keepalive_time_ms", 60_000),
            ("grpc.http2.min_recv_ping_interval_without_data_ms", 5_000),
            ("grpc.http2.max_ping_strikes", 0),
        ],
    )


def bind(server: grpc.Server, address: Address, tls: Tls | None = None) -> Address:
    """Returns the address with the port that it got, which differs if it asked for 0."""
    try:
        if tls:
            port = server.add_secure_port(str(address), tls.credentials())
        else:
            port = server.add_insecure_port(str(address))
    except RuntimeError:
        raise address.taken() from None
    return Address(address.flag, address.host, port)
