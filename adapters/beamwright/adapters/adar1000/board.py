"""What the bench file says about a board of ADAR1000 beamformers."""

import re
import socket

import numpy as np

from beamwright.adapters import Settings
from beamwright.adapters._fields import (
    GEOMETRY,
    check_numbering,
    number,
    read_positions,
    read_states,
    whole,
)
from beamwright.adapters.scpi.instruments import Receiver
from beamwright.model.array.hardware import Hardware, Part
from beamwright.model.errors import DeviceError

CHANNELS = 4
# The attenuator's code is the gain code, plus this where the switched attenuator is in.
GAIN_CODES = 128
PHASE_CODES = 128
PHASE_STEP_DEG = 360 / PHASE_CODES

_IP = re.compile(r"ip:(?P<host>[A-Za-z0-9][A-Za-z0-9.-]*)(?P<port>:\d{1,5})?")
_ATTACHED = re.compile(r"local:|usb:\d+\.\d+\.\d+")


class Board:
    def __init__(self, settings: Settings) -> None:
        required = ["chips", "gain_table", "analyser", "frequency_hz"]
        names = ("uri", "phase_table", *GEOMETRY, *Receiver.FIELDS)
        self._settings = settings
        self.fields = settings.fields(*names, required=required)
        # For each chip's label, the element behind each of its channels.
        self.chips: dict[str, list[int]] = {}
        for label, node in self.fields["chips"].entries().items():
            self.chips[label] = [whole(each, 0) for each in node.items()]
            if len(self.chips[label]) != CHANNELS:
                raise node.error(f"list the elements of the chip's {CHANNELS} channels")
        check_numbering(self.fields["chips"], [n for each in self.chips.values() for n in each])
        self.size = CHANNELS * len(self.chips)
        self.positions = read_positions(self.fields, self.size)
        self.timeout_s = number(self.fields, "timeout_s", 5, 0.01, 600)
        shifter = Part(np.ones(PHASE_CODES), PHASE_STEP_DEG * np.arange(PHASE_CODES))
        if "phase_table" in self.fields:
            shifter = self._table("phase_table", PHASE_CODES)
        self.hardware = Hardware(self._table("gain_table", GAIN_CODES, 2 * GAIN_CODES), shifter)

    @property
    def uri(self) -> str:
        """One that names a single device. Given any other, libiio searches the network."""
        advice = "write ip:HOST, ip:HOST:PORT, usb:BUS.PORT.INTERFACE or local:"
        if "uri" not in self.fields:
            raise self._settings.error(f"'uri' is missing; {advice}")
        node = self.fields["uri"]
        if not node.value or not (_IP.fullmatch(node.text()) or _ATTACHED.fullmatch(node.text())):
            raise node.error(f"must name one device, since nothing is searched for; {advice}")
        return node.text()

    def _table(self, name: str, *sizes: int) -> Part:
        part = read_states(self.fields[name])
        if len(part.gain) not in sizes:
            wanted = " or ".join(map(str, sizes))
            raise self.fields[name].error(f"has {len(part.gain)} rows; list {wanted} codes")
        return part


def resolved(uri: str) -> str:
    """The URI with a numeric address. libiio would search for a name that does not resolve."""
    found = _IP.fullmatch(uri)
    if found is None:
        return uri
    try:
        address = socket.gethostbyname(found["host"])
    except (OSError, UnicodeError):
        raise DeviceError("the host in the beamformer's uri does not resolve") from None
    return f"ip:{address}{found['port'] or ''}"
