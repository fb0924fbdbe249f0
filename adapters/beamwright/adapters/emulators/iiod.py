"""Emulated ADAR1000 chips behind the text protocol of iiod, the server that libiio talks to."""

import errno
from collections.abc import Mapping, Sequence
from io import BufferedIOBase
from xml.sax.saxutils import quoteattr

import numpy as np

from beamwright.adapters._protocol import State
from beamwright.adapters.adar1000.board import CHANNELS, GAIN_CODES, PHASE_CODES, PHASE_STEP_DEG
from beamwright.adapters.emulators.server import HOST, MAX_LINE, Device, Mishap

# libiio validates the description against the declarations that come with it.
_DOCTYPE = """<!DOCTYPE context [
<!ELEMENT context (device)*> <!ATTLIST context name CDATA #REQUIRED>
<!ELEMENT device (channel|attribute)*>
<!ATTLIST device id CDATA #REQUIRED name CDATA #IMPLIED label CDATA #IMPLIED>
<!ELEMENT channel (attribute)*> <!ATTLIST channel id CDATA #REQUIRED type CDATA #REQUIRED>
<!ELEMENT attribute EMPTY> <!ATTLIST attribute name CDATA #REQUIRED>]>"""
# Each attribute of a channel, with its highest value. Attenuation 0 means that it is inserted.
_HIGHEST = {"hardwaregain": GAIN_CODES - 1, "phase": 360, "attenuation": 1, "powerdown": 1}
_LATCHES = ("rx_load_spi", "tx_load_spi")


def _attributes(names: Sequence[str]) -> str:
    return "".join(f'<attribute name="{name}"/>' for name in names)


def _framed(text: str) -> bytes:
    return f"{len(text.encode())}\n{text}\n".encode()


class Beamformer(Device):
    """A write goes to a holding register, and reaches the receive path with the chip's latch."""

    def __init__(self, chips: Mapping[str, Sequence[int]]) -> None:
        self._chips = chips
        # By device, direction, channel and attribute. Input is receive. Transmitters start off.
        self.registers = {
            (f"iio:device{chip}", way, f"voltage{channel}", name): float(
                way == "OUTPUT" if name == "powerdown" else name == "attenuation"
            )
            for chip in range(len(chips))
            for way in ("INPUT", "OUTPUT")
            for channel in range(CHANNELS)
            for name in _HIGHEST
        }
        self._latched = np.zeros((3, CHANNELS * len(chips)))
        for chip in range(len(chips)):
            self._latch(chip)
        super().__init__()

    @property
    def address(self) -> str:
        return f"ip:{HOST}:{self.port}"

    @property
    def state(self) -> State:
        """What the receive path has latched, by element."""
        return dict(zip(("attenuator", "phase_shifter", "enable"), self._latched, strict=True))

    def receive(self, stream: BufferedIOBase) -> str | None:
        """A write comes as one command, with its value in place of the value's length."""
        words: list[str] = []
        while not words:
            if not (line := stream.readline(MAX_LINE)):
                return None
            words = line.decode(errors="replace").split()
        if words[0] == "WRITE" and words[-1].isdecimal():
            value = stream.read(min(int(words[-1]), MAX_LINE))
            words[-1] = value.decode(errors="replace").rstrip("\0")
        return None if words[0] == "EXIT" else " ".join(words)

    def answer(self, command: str, mishap: Mishap | None) -> bytes:
        verb, *words = command.split()
        try:
            if mishap is not Mishap.REFUSE:
                return self._obey(verb, words, mishap)
        except (LookupError, ValueError):
            pass
        return b"%d\n" % -errno.EINVAL

    def _obey(self, verb: str, words: list[str], mishap: Mishap | None) -> bytes:
        match verb, words:
            case "PRINT", []:
                return _framed(self._description())
            case "VERSION", []:
                return b"0.24.v0.24  \n"
            case "TIMEOUT", [_]:
                return b"0\n"
            case "READ", [device, way, channel, name]:
                return _framed(f"{self.registers[device, way, channel, name]:.10g}")
            case "WRITE", [device, way, channel, name, text]:
                key, value = (device, way, channel, name), float(text)
                if key not in self.registers or not 0 <= value <= _HIGHEST[name]:
                    raise ValueError
                if mishap is not Mishap.IGNORE:
                    self.registers[key] = value // 2 if mishap is Mishap.CLAMP else value
            case "WRITE", [device, name, text] if name in _LATCHES:
                if name == "rx_load_spi" and mishap is not Mishap.IGNORE:
                    self._latch(int(device.removeprefix("iio:device")))
            case _:
                raise ValueError
        return b"%d\n" % (len(text) + 1)

    def _latch(self, chip: int) -> None:
        for channel, element in enumerate(list(self._chips.values())[chip]):
            gain, phase_deg, bypass, off = (
                self.registers[f"iio:device{chip}", "INPUT", f"voltage{channel}", name]
                for name in _HIGHEST
            )
            phase = round(phase_deg / PHASE_STEP_DEG) % PHASE_CODES
            self._latched[:, element] = gain + GAIN_CODES * (1 - bypass), phase, 1 - off

    def _description(self) -> str:
        channels = "".join(
            f'<channel id="voltage{channel}" type="{way}">{_attributes(list(_HIGHEST))}</channel>'
            for way in ("input", "output")
            for channel in range(CHANNELS)
        )
        devices = "".join(
            f'<device id="iio:device{chip}" name="adar1000" label={quoteattr(label)}>'
            f"{channels}{_attributes(_LATCHES)}</device>"
            for chip, label in enumerate(self._chips)
        )
        header = '<?xml version="1.0" encoding="utf-8"?>'
        return f'{header}{_DOCTYPE}<context name="network">{devices}</context>'
