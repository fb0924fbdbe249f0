"""Private: reads files as people save and type them. `beamwright.client` has the public part."""

from beamwright.client.files.document import read_document
from beamwright.client.files.messages import read_message
from beamwright.client.files.node import Node
from beamwright.client.files.text import FileError, read_text

__all__ = ["FileError", "Node", "read_document", "read_message", "read_text"]
