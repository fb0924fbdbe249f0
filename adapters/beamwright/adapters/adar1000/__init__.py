"""Private: the `adar1000` target, beamformer chips behind the vendor's pyadi-iio.

Only the receive path is ever written, so nothing here can switch a transmitter on.
"""

import errno
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from beamwright.adapters import Array, Filter, Probe, Reading, Settings, State, Traits
from beamwright.adapters.adar1000.board import (
    GAIN_CODES,
    PHASE_CODES,
    PHASE_STEP_DEG,
    Board,
    resolved,
)
from beamwright.adapters.scpi.instruments import Receiver
from beamwright.model.errors import DeviceError
from beamwright.model.units import Complexes, Floats

_REGISTERS = ("attenuator", "phase_shifter", "enable")


def _codes(element: Any) -> tuple[int, int, int]:
    gain = element.rx_gain + GAIN_CODES * element.rx_attenuator
    return gain, round(element.rx_phase / PHASE_STEP_DEG) % PHASE_CODES, int(element.rx_enable)


class Adar1000Target:
    def __init__(self, settings: Settings, subject: Array | Filter) -> None:
        self._board = Board(settings)
        self._uri = self._board.uri
        self._receiver = Receiver(self._board.fields)
        self._driver: Any = None
        self._elements: list[Any] = []
        self.traits = Traits(
            Reading.CHANNELS if self._receiver.angles_deg is None else Reading.PATTERN,
            self._board.size,
            self._board.hardware,
            switchable=True,
            positions=self._board.positions,
            angles_deg=self._receiver.angles_deg,
            devices=(self._uri, *(link.address for link in self._receiver.links)),
        )

    def read(self) -> State:
        with self._connected("a read") as elements:
            codes = np.array([_codes(element) for element in elements], dtype=float)
        return dict(zip(_REGISTERS, codes.T, strict=True))

    def write(self, state: State) -> None:
        wanted = np.column_stack([state[name] for name in _REGISTERS]).astype(int).tolist()
        for index, (gain, phase, enable) in enumerate(wanted):
            with self._connected(f"a write to element {index}") as elements:
                element = elements[index]
                # Only changes: a register that refuses writes must not prevent restoring.
                held_gain, held_phase, held_enable = _codes(element)
                if gain != held_gain:
                    element.rx_attenuator, element.rx_gain = divmod(gain, GAIN_CODES)
                if phase != held_phase:
                    element.rx_phase = phase * PHASE_STEP_DEG
                if enable != held_enable:
                    element.rx_enable = enable
        with self._connected("the latch"):
            self._driver.latch_rx_settings()

    def measure(self, probe: Probe) -> Complexes:
        if self.traits.reading is Reading.PATTERN:
            return self._receiver.pattern(probe)
        enabled = self.read()["enable"]
        none = np.zeros_like(enabled)
        held = self._power(none, enabled)
        leakage = self._receiver.reading(probe)
        readings = []
        for index in range(self.traits.size):
            held = self._power(enabled * (np.arange(self.traits.size) == index), held)
            readings.append(self._receiver.reading(probe) - leakage)
        self._power(enabled, held)
        return np.transpose(readings)

    def close(self) -> None:
        self._disconnect()
        for link in self._receiver.links:
            link.close()

    def _power(self, wanted: Floats, held: Floats) -> Floats:
        with self._connected("switching a channel") as elements:
            for index in np.flatnonzero(wanted != held):
                elements[index].rx_enable = bool(wanted[index])
                if elements[index].rx_enable != bool(wanted[index]):
                    raise DeviceError(f"element {index} does not switch on and off")
                elements[index].adar1000_parent.latch_rx_settings()
        return wanted

    @contextmanager
    def _connected(self, doing: str) -> Iterator[list[Any]]:
        """The driver's elements in order. Hangs up after a failure: a reply may yet come."""
        if self._driver is None:
            self._connect()
        try:
            yield self._elements
        except OSError as error:
            self._disconnect()
            verb = "refused" if error.errno == errno.EINVAL else "failed at"
            raise DeviceError(f"the beamformer {verb} {doing} ({error.strerror})") from None

    def _connect(self) -> None:
        uri = resolved(self._uri)
        try:
            import adi
        except (ImportError, OSError, AttributeError):  # The last two: libiio is missing.
            advice = "pip install 'beamwright[adar1000]', and apt-get install libiio0"
            raise DeviceError(f"pyadi-iio cannot be loaded: {advice}") from None
        # The driver counts chips and elements from 1.
        wiring = {
            chip: [element + 1 for element in elements]
            for chip, elements in enumerate(self._board.chips.values(), 1)
        }
        try:
            self._driver = adi.adar1000_array(
                uri=uri,
                chip_ids=list(self._board.chips),
                device_map=[list(wiring)],
                element_map=[list(range(1, self.traits.size + 1))],
                device_element_map=wiring,
            )
            self._driver.ctx.set_timeout(math.ceil(1000 * self._board.timeout_s))
        except Exception as error:  # The driver raises bare Exception.
            self._disconnect()
            raise DeviceError(f"the beamformer cannot be reached ({error})") from None
        self._elements = list(self._driver.elements.values())

    def _disconnect(self) -> None:
        driver, self._driver, self._elements = self._driver, None, []
        if driver is not None:
            # libiio hangs up when the last reference goes, and chips and channels form cycles.
            for chip in driver.devices.values():
                vars(chip).clear()
            driver.close()
