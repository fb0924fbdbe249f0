"""Filter problems and designs in a line each, and the tools that read exported Verilog."""

import subprocess

import numpy as np
from google.protobuf.json_format import ParseDict
from hypothesis import strategies as st

from beamwright.v1.filter_pb2 import FilterProblem
from beamwright.wire.filter import problem_from_proto

# Rich in zeros, shared factors and the extremes of a 32-bit word.
INTEGER_TAPS = st.lists(
    st.integers(-9, 9) | st.integers(-3000, 3000) | st.integers(-(2**31), 2**31 - 1),
    min_size=1,
    max_size=12,
).filter(any)


def passing(start, stop, ripple=0.01):
    return {"start": start, "stop": stop, "ripple": ripple}


def stopping(start, stop, attenuation_db=40):
    return {"start": start, "stop": stop, "attenuation_db": attenuation_db}


LOW_PASS = passing(0, 0.3), stopping(0.5, 1)


def problem_message(*bands, **fields):
    return ParseDict({"bands": list(bands), **fields}, FilterProblem())


def problem(*bands, **fields):
    return problem_from_proto(problem_message(*bands, **fields))


def magnitudes(taps, start, stop, points=20_001):
    """|H| by its definition, on a dense grid."""
    omega = np.pi * np.linspace(start, stop, points)
    return np.abs(np.polyval(np.asarray(taps, float), np.exp(1j * omega)))


def dense_margin_db(spec, taps):
    """The margin as a dense grid sees it, which is never below the true one."""
    levels = [(band, magnitudes(taps, band.start, band.stop)) for band in spec.regions]
    least = max(level.max() / band.upper for band, level in levels)
    most = min(level.min() / band.lower for band, level in levels if band.passes)
    return 20 * np.log10(most / least)


def run_tool(folder, *command):
    """The exit status, and everything that the program printed."""
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    return run.returncode, run.stdout + run.stderr
