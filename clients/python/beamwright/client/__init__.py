"""Talks to a Beamwright service, and reads and writes spec and result files.

The messages that go in and come out are in `beamwright.v1`.
"""

from beamwright.client._asyncio import AsyncClient
from beamwright.client._errors import JobError, ServiceError
from beamwright.client._replicas import Tls
from beamwright.client._sync import Client
from beamwright.client.files.messages import to_json
from beamwright.client.files.specs import read_design, read_spec
from beamwright.client.files.text import FileError

__all__ = [
    "AsyncClient",
    "Client",
    "FileError",
    "JobError",
    "ServiceError",
    "Tls",
    "read_design",
    "read_spec",
    "to_json",
]
