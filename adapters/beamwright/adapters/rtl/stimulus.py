"""What drives the simulated filter, and what an exact direct-form filter makes of it."""

import random
from collections import deque
from operator import mul
from typing import NamedTuple

from beamwright.model.filter.datapath import Datapath, input_range
from beamwright.model.filter.digits import signed_width

_NOISE_CYCLES = 1000


class Cycle(NamedTuple):
    """The inputs at one rising edge of the clock."""

    part: str
    data: int = 0
    valid: bool = True
    reset: bool = False


def stimulus(circuit: Datapath) -> list[Cycle]:
    """An impulse, the inputs for the highest and the lowest output, and noise with pauses."""
    taps, (least, most) = circuit.graph.taps, input_range(circuit.input_bits)
    noise = random.Random(0)
    count = _NOISE_CYCLES + len(taps)
    return [
        Cycle("the reset", reset=True),
        *(Cycle("the impulse", int(at == 0)) for at in range(len(taps))),
        *(Cycle("the highest input", least if tap < 0 else most) for tap in reversed(taps)),
        *(Cycle("the lowest input", most if tap < 0 else least) for tap in reversed(taps)),
        *(
            Cycle("the noise", noise.randint(least, most), noise.random() < 0.8, at == count // 2)
            for at in range(count)
        ),
    ]


def expected_outputs(circuit: Datapath, cycles: list[Cycle]) -> list[str]:
    """The bits of out_valid and out_data after each cycle.

    The sum is not wrapped: one that overflows takes more bits, and so matches no output.
    """
    taps, width = circuit.graph.taps, circuit.output_bits
    history: deque[int] = deque(maxlen=len(taps))
    outputs = []
    for cycle in cycles:
        if cycle.reset:
            history.clear()
        elif cycle.valid:
            history.appendleft(cycle.data)
        total: int = sum(map(mul, taps, history))
        bits = max(width, signed_width(total, total))
        outputs.append(f"{cycle.valid and not cycle.reset:d}{total % (1 << bits):0{bits}b}")
    return outputs
