"""Complex quadratics on the cube [-1, 1]^3, and the range of their magnitude."""

import math
from typing import NamedTuple

from beamwright.model.jit import inlined, kernel


class Quadratic(NamedTuple):
    """The coefficient of each monomial in t (theta), p (phi) and r (frequency ratio)."""

    c: complex
    t: complex
    p: complex
    r: complex
    tt: complex
    pp: complex
    rr: complex
    tp: complex
    tr: complex
    pr: complex


class Reach(NamedTuple):
    """How far a magnitude goes in one sense: never past `bound`, and to `value` at (t, p, r)."""

    bound: float
    value: float
    t: float
    p: float
    r: float


@inlined
def magnitude(z: complex) -> float:
    """Several times quicker than `abs`, which guards against an overflow that cannot occur."""
    return math.sqrt(z.real * z.real + z.imag * z.imag)


@inlined
def minus(a: Quadratic, b: Quadratic) -> Quadratic:
    return Quadratic(
        a.c - b.c, a.t - b.t, a.p - b.p, a.r - b.r,
        a.tt - b.tt, a.pp - b.pp, a.rr - b.rr, a.tp - b.tp, a.tr - b.tr, a.pr - b.pr,
    )  # fmt: skip


@inlined
def times_line(q: Quadratic, a: float, b: float) -> Quadratic:
    """q (a t + b p), without the cubic terms."""
    return Quadratic(
        0j, a * q.c, b * q.c, 0j, a * q.t, b * q.p, 0j, a * q.p + b * q.t, a * q.r, b * q.r
    )


@inlined
def second_order_size(q: Quadratic) -> float:
    """A bound on the quadratic terms."""
    squares = magnitude(q.tt) + magnitude(q.pp) + magnitude(q.rr)
    return squares + magnitude(q.tp) + magnitude(q.tr) + magnitude(q.pr)


@kernel
def times_exponential(q: Quadratic, error: float, a: float, b: float) -> tuple[Quadratic, float]:
    """(q +- error) exp(a t + b p), as a quadratic and its error."""
    # 1 + x + x^2 / 2 by Horner's rule.
    product = minus(q, times_line(minus(q, times_line(q, -a / 2, -b / 2)), -a, -b))
    x = abs(a) + abs(b)
    first = magnitude(q.t) + magnitude(q.p) + magnitude(q.r)
    dropped = x * (second_order_size(q) + x * (first / 2 + x * magnitude(q.c) / 6))
    return product, (error + dropped) * math.exp(x)


@inlined
def _summit(slope: float, curve: float) -> tuple[float, float]:
    """Where slope s + curve s^2 is highest for s in [-1, 1], and its value there."""
    s = slope / (-2 * curve) if abs(slope) < -2 * curve else math.copysign(1.0, slope)
    return s, s * (slope + curve * s)


@kernel
def reach(q: Quadratic, sense: float) -> Reach:
    """The highest (sense 1) or lowest (sense -1) magnitude on the cube.

    Turned so that its centre is real, the polynomial's real part carries the magnitude to first
    order. The bound is therefore off by no more than the square of the cell's size.
    """
    size = magnitude(q.c)
    turn = complex(q.c.real / size, -q.c.imag / size) if size > 0 else 1 + 0j
    t, p, r, tt, pp, rr = q.t * turn, q.p * turn, q.r * turn, q.tt * turn, q.pp * turn, q.rr * turn
    tp, tr, pr = q.tp * turn, q.tr * turn, q.pr * turn
    s_t, rise_t = _summit(sense * t.real, sense * tt.real)
    s_p, rise_p = _summit(sense * p.real, sense * pp.real)
    s_r, rise_r = _summit(sense * r.real, sense * rr.real)
    mixed = abs(tp.real) + abs(tr.real) + abs(pr.real)
    bound = size + sense * (rise_t + rise_p + rise_r + mixed)
    if sense > 0:
        fall = abs(t.real) + abs(p.real) + abs(r.real) + abs(tt.real) + abs(pp.real) + abs(rr.real)
        side = abs(t.imag) + abs(p.imag) + abs(r.imag) + abs(tt.imag) + abs(pp.imag) + abs(rr.imag)
        side += abs(tp.imag) + abs(tr.imag) + abs(pr.imag)
        bound = magnitude(complex(max(bound, fall + mixed - size), side))
    value = size + s_t * (t + s_t * tt + s_p * tp + s_r * tr)
    value += s_p * (p + s_p * pp + s_r * pr) + s_r * (r + s_r * rr)
    return Reach(bound, magnitude(value), s_t, s_p, s_r)
