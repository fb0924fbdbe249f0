"""Private: the `scpi` target, a bench of instruments behind PyVISA."""

from beamwright.adapters import Array, Filter, Settings
from beamwright.adapters.scpi.array import ScpiArray
from beamwright.adapters.scpi.fir import ScpiFilter


def scpi_target(settings: Settings, subject: Array | Filter) -> ScpiArray | ScpiFilter:
    is_filter = "fir" in settings.fields("fir", others=True)
    return ScpiFilter(settings) if is_filter else ScpiArray(settings)
