"""An array whose weights are set by programmable attenuators and phase shifters."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from beamwright.adapters import Probe, Reading, Settings, State, Traits
from beamwright.adapters._fields import GEOMETRY, Fields, read_positions
from beamwright.adapters._protocol import Unreadable
from beamwright.adapters.scpi.instruments import Bank, Receiver, first_channel, move
from beamwright.adapters.scpi.link import Link
from beamwright.adapters.scpi.profile import read_instrument
from beamwright.model.array.hardware import Hardware, Part
from beamwright.model.errors import DeviceError
from beamwright.model.units import Complexes

# The register that each bank holds.
BANKS = {"attenuator": "attenuators", "phase_shifter": "phase_shifters"}
# Stands for a bank that the bench lacks.
_THROUGH = Part(np.ones(1), np.zeros(1))


def array_fields(settings: Settings) -> Fields:
    names = (*BANKS.values(), "switch", *GEOMETRY, *Receiver.FIELDS)
    return settings.fields(*names, required=["analyser", "frequency_hz"])


def read_banks(settings: Settings) -> dict[str, Bank]:
    fields = array_fields(settings)
    banks = {name: Bank(role, fields) for name, role in BANKS.items() if role in fields}
    if len({bank.size for bank in banks.values()}) != 1:
        raise settings.error("list attenuators, phase_shifters or both, for the same elements")
    if ("switch" in fields) == ("positioner" in fields):
        raise settings.error("give a switch, to measure channel by channel, or a positioner")
    return banks


def hardware_of(banks: Mapping[str, Bank]) -> Hardware:
    return Hardware(*(banks[name].part if name in banks else _THROUGH for name in BANKS))


class _Box(NamedTuple):
    """One instrument of a bank."""

    link: Link
    register: str
    step: float
    # The element behind each of its channel numbers.
    elements: dict[int, int]

    def code(self, channel: int) -> float:
        code = float(self.link.get(channel=channel)[0]) / self.step
        # An instrument may round its answer, as 5.625 degrees to 5.63.
        return float(round(code)) if abs(code - round(code)) < 0.05 else code


class ScpiArray:
    def __init__(self, settings: Settings) -> None:
        fields, banks = array_fields(settings), read_banks(settings)
        self._boxes = [
            _Box(Link(each), name, bank.step, dict(enumerate(wiring, first_channel(each))))
            for name, bank in banks.items()
            for each, wiring in zip(bank.instruments, bank.wiring, strict=True)
        ]
        self._receiver = Receiver(fields)
        self._links = [*(box.link for box in self._boxes), *self._receiver.links]
        self._switch = None
        if "switch" in fields:
            self._switch = Link(read_instrument("switch", fields["switch"], fields))
            self._first_port = first_channel(self._switch.instrument)
            self._links.append(self._switch)
        size = next(iter(banks.values())).size
        self.traits = Traits(
            Reading.CHANNELS if self._switch else Reading.PATTERN,
            size,
            hardware_of(banks),
            positions=read_positions(fields, size),
            angles_deg=self._receiver.angles_deg,
            devices=tuple(link.address for link in self._links),
        )

    def read(self) -> State:
        state = {name: np.zeros(self.traits.size) for name in BANKS}
        for box in self._boxes:
            state[box.register][list(box.elements.values())] = np.nan

        def read_box(box: _Box) -> None:
            for channel, element in box.elements.items():
                state[box.register][element] = box.code(channel)

        if failures := self._each_box(read_box):
            raise Unreadable(failures, state)
        return state

    def write(self, state: State) -> None:
        def write_box(box: _Box) -> None:
            for channel, element in box.elements.items():
                code = state[box.register][element]
                # A channel that refuses writes then does not stand in the way of restoring.
                if box.code(channel) != code:
                    box.link.set(channel=channel, value=code * box.step)

        if failures := self._each_box(write_box):
            raise DeviceError(failures)

    def measure(self, probe: Probe) -> Complexes:
        if self._switch is None:
            return self._receiver.pattern(probe)
        readings = []
        for element in range(self.traits.size):
            move(self._switch, self._first_port + element, tolerance=0)
            readings.append(self._receiver.reading(probe))
        return np.transpose(readings)

    def close(self) -> None:
        for link in self._links:
            link.close()

    def _each_box(self, action: Callable[[_Box], None]) -> str:
        """Goes on past an instrument that fails, so that the others can be restored."""
        failures = []
        for box in self._boxes:
            try:
                action(box)
            except DeviceError as error:
                failures.append(str(error))
        shown = list(dict.fromkeys(failures))
        return "; ".join(shown[:3]) + (f"; and {len(shown) - 3} more" if shown[3:] else "")
