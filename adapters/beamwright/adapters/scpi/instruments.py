"""What each instrument of a bench does, on top of its link."""

import math
from collections.abc import Sequence

import numpy as np

from beamwright.adapters._fields import Fields, check_numbering, number, read_states, whole, within
from beamwright.adapters._protocol import Probe
from beamwright.adapters.scpi.link import Link
from beamwright.adapters.scpi.profile import Instrument, fill, read_instrument
from beamwright.model.array.hardware import Part
from beamwright.model.array.mask import angles
from beamwright.model.errors import DeviceError
from beamwright.model.units import Complexes, Floats, from_db

MAX_STATES = 4096
MAX_CHANNELS = 4096


def first_channel(instrument: Instrument) -> int:
    """The number that an instrument gives to its first channel."""
    node = instrument.fields.get("first_channel")
    return whole(node, 0) if node else 1


class Bank:
    """The attenuators, or the phase shifters, of all channels. They are all alike."""

    def __init__(self, role: str, target: Fields) -> None:
        self.instruments = [read_instrument(role, node, target) for node in target[role].items()]
        # For each instrument, the element behind each of its channels.
        self.wiring: list[list[int]] = []
        for instrument in self.instruments:
            self.wiring.append(self._elements(instrument))
        check_numbering(target[role], [element for each in self.wiring for element in each])
        self.step, self.part = _read_part(self.instruments[0])
        for instrument in self.instruments[1:]:
            step, part = _read_part(instrument)
            if step != self.step or not np.array_equal(part.states, self.part.states):
                raise instrument.node.error("must have the step, max and table of the first")

    @property
    def size(self) -> int:
        return sum(map(len, self.wiring))

    def _elements(self, instrument: Instrument) -> list[int]:
        fields = instrument.fields
        channels = whole(fields["channels"], 1, MAX_CHANNELS) if "channels" in fields else 1
        if "elements" not in fields:
            return list(range(self.size, self.size + channels))
        elements = [whole(node, 0) for node in fields["elements"].items()]
        if len(elements) > channels:
            raise fields["elements"].error(f"lists more than its {channels} channels")
        return elements


def _read_part(instrument: Instrument) -> tuple[float, Part]:
    """Code n is sent as the value n x step."""
    fields = instrument.fields
    step = within(fields["step"], 1e-4)
    count = math.floor(within(fields["max"], step, step * (MAX_STATES - 1)) / step + 1e-6) + 1
    values = step * np.arange(count)
    if "table" in fields:
        part = read_states(fields["table"])
        if len(part.gain) != count:
            raise fields["table"].error(f"has {len(part.gain)} rows for {count} codes")
        return step, part
    if instrument.role == "attenuators":
        return step, Part(from_db(-values), np.zeros(count))
    return step, Part(np.ones(count), values)


class Analyser:
    """A network analyser that measures one transmission."""

    def __init__(self, instrument: Instrument) -> None:
        self.link = Link(instrument)
        self._min_hz = number(instrument.fields, "min_hz", 0, 0)
        self._max_hz = number(instrument.fields, "max_hz", math.inf, self._min_hz)
        self._sweep: list[str] = []

    def measure(self, frequencies_hz: Floats) -> Complexes:
        start_hz, stop_hz, points = frequencies_hz[0], frequencies_hz[-1], len(frequencies_hz)
        if start_hz < self._min_hz or stop_hz > self._max_hz:
            # An analyser would move the sweep into its range, and say nothing.
            raise DeviceError(
                f"the analyser covers {self._min_hz:g} to {self._max_hz:g} Hz, "
                f"and {start_hz:g} to {stop_hz:g} Hz are needed"
            )
        instrument = self.link.instrument
        sweep = [
            fill(command, start_hz=start_hz, stop_hz=stop_hz, points=points)
            for command in instrument.commands("sweep")
        ]
        changes = [] if self.link.is_open and sweep == self._sweep else sweep
        self.link.send([*changes, instrument.text("trigger")])
        self._sweep = sweep
        pairs = self.link.block(instrument.text("data"), 2 * points)
        return np.asarray(pairs[::2] + 1j * pairs[1::2])


def move(link: Link, value: float, tolerance: float) -> None:
    """Sets a switch or a positioner, and makes sure that it got there."""
    link.set(value=value)
    reached = link.get()[0]
    if abs(reached - value) > tolerance:
        raise DeviceError(f"{link.instrument.label} stands at {reached:g}, not at {value:g}")


class Receiver:
    """What measures an array: an analyser and, for a pattern, a positioner."""

    FIELDS = ("analyser", "positioner", "frequency_hz", "profiles", "timeout_s")

    def __init__(self, target: Fields) -> None:
        self._centre_hz = within(target["frequency_hz"], 1)
        self._analyser = Analyser(read_instrument("analyser", target["analyser"], target))
        self._positioner: Link | None = None
        self.angles_deg: Floats | None = None
        if "positioner" in target:
            self._positioner = Link(read_instrument("positioner", target["positioner"], target))
            fields = self._positioner.instrument.fields
            self._step_deg = within(fields["step_deg"], 0.01, 30)
            low = number(fields, "min_deg", -90, -90, 90)
            high = number(fields, "max_deg", 90, low + self._step_deg, 90)
            stops = np.arange(low, high - 1e-6, self._step_deg)
            self.angles_deg = np.append(stops, high)

    @property
    def links(self) -> Sequence[Link]:
        return [self._analyser.link, *filter(None, [self._positioner])]

    def reading(self, probe: Probe) -> Complexes:
        """One value for each frequency."""
        return self._analyser.measure(probe.frequencies * self._centre_hz)

    def pattern(self, probe: Probe) -> Complexes:
        assert self._positioner is not None
        readings = []
        for theta_deg in angles(probe.directions, signed=True)[0]:
            move(self._positioner, round(theta_deg, 6), self._step_deg / 10)
            readings.append(self.reading(probe))
        return np.transpose(readings)
