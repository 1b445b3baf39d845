"""Inverting four small positive definite matrices at once, by the sweep operator.

The matrices lie in the lanes of vectors of four. Their lower triangle is packed by rows, as in
`ldl`. A sweep takes a block P of up to four rows from the top, and leaves its rows at the bottom:

    ⎡ P  Cᵀ ⎤      ⎡ M − C P⁻¹ Cᵀ   C P⁻¹ ⎤
    ⎣ C  M  ⎦  →   ⎣ P⁻¹ Cᵀ         −P⁻¹  ⎦

Once every row has been swept, all are back in their places, and hold minus the inverse (Bauer and
Reinsch, 1971). The products are those of a Cholesky factorisation and its inverse, in an order in
which most fall into one loop that keeps the processor's multipliers busy.
"""

import math
from typing import TypeAlias

import numpy as np

from dkdpp.numeric.arrays import EPSILON, Floats
from dkdpp.numeric.jit import inline
from dkdpp.numeric.lanes import (
    Address,
    Lanes,
    address,
    frexp,
    if_above,
    keep_rolled,
    log,
    splat_four,
    store,
)
from dkdpp.numeric.lanes import load_four as load
from dkdpp.numeric.ldl import row_start

BLOCK = 4

_Pair: TypeAlias = tuple[Address, Address]
_Row: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]
_Triangle: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]
"""The entries of a unit triangle L below its diagonal, by rows."""


@inline
def invert(
    matrix: Floats, size: int, lengths: Lanes, scale: Lanes, panel: Floats
) -> tuple[Lanes, Lanes]:
    """Replace matrices with a unit diagonal by −scale² times their inverses.

    Gives their determinants as m and e of m · 2^e. m is NaN where a matrix is singular but for
    rounding, as judged by its true size in `lengths`. `matrix` needs room for `size` + 3 rows, and
    `panel` for 4 · size vectors.
    """
    mantissa, exponent, floor = splat_four(1.0), splat_four(0.0), lengths * EPSILON
    # The rows that are left over go first. Each call's ranks are written so that the compiler knows
    # whether they pass 2, and drops that test from the loops.
    left_over = size % BLOCK
    if 0 < left_over < 3:
        mantissa = _sweep(matrix, size, 2 - (size & 1), floor, scale, panel)
    for block in range((size + 1) // BLOCK):
        rank = 3 if block == 0 and left_over == 3 else BLOCK
        mantissa, power = frexp(mantissa * _sweep(matrix, size, rank, floor, scale, panel))
        exponent = exponent + power
    return mantissa, exponent


@inline
def log_of(mantissa: Lanes, exponent: Lanes) -> Lanes:
    """The logarithms of the determinants that `invert` has given; −inf for a singular matrix."""
    return if_above(log(mantissa) + exponent * math.log(2), -np.inf, -np.inf)


@inline
def _sweep(
    matrix: Floats, size: int, rank: int, floor: Lanes, scale: Lanes, panel: Floats
) -> Lanes:
    """Sweep the top `rank` rows, and give det P."""
    triangle, reciprocals, determinant = _factorise_block(matrix, rank, floor)
    _update_rest(matrix, size - rank, rank, triangle, reciprocals, panel)
    _append_rows(matrix, size - rank, rank, triangle, reciprocals, scale, panel)
    _append_corner(matrix, size - rank, triangle, reciprocals, scale)
    return determinant


@inline
def _factorise_block(matrix: Floats, rank: int, floor: Lanes) -> tuple[_Triangle, _Row, Lanes]:
    """P = L D Lᵀ: gives L, 1 / D and det P, which is NaN if a pivot is not above the floor.

    Past `rank`, 1 / D is 0, so that the rows there have no effect.
    """
    r1 = r2 = r3 = splat_four(0.0)
    p00, p10, p20, p30 = load(matrix, 0), load(matrix, 1), load(matrix, 3), load(matrix, 6)
    r0, determinant = 1.0 / p00, if_above(p00, floor, np.nan)
    l10, l20, l30 = p10 * r0, p20 * r0, p30 * r0
    p11 = load(matrix, 2) - l10 * p10
    p21, p31 = load(matrix, 4) - l20 * p10, load(matrix, 7) - l30 * p10
    if rank > 1:
        r1, determinant = 1.0 / p11, determinant * if_above(p11, floor, np.nan)
    l21, l31 = p21 * r1, p31 * r1
    p22, p32 = load(matrix, 5) - l20 * p20 - l21 * p21, load(matrix, 8) - l30 * p20 - l31 * p21
    if rank > 2:
        r2, determinant = 1.0 / p22, determinant * if_above(p22, floor, np.nan)
    l32 = p32 * r2
    p33 = load(matrix, 9) - l30 * p30 - l31 * p31 - l32 * p32
    if rank > 3:
        r3, determinant = 1.0 / p33, determinant * if_above(p33, floor, np.nan)
    return (l10, l20, l21, l30, l31, l32), (r0, r1, r2, r3), determinant


@inline
def _solve_row(row: Address, rank: int, triangle: _Triangle, panel: Floats, a: int) -> _Row:
    """Row a of Z = C L⁻ᵀ, from the row of C. It is also kept in the panel."""
    l10, l20, l21, l30, l31, l32 = triangle
    z0 = load(row, 0)
    z1, z2, z3 = load(row, 1) - l10 * z0, splat_four(0.0), splat_four(0.0)
    store(panel, BLOCK * a, z0)
    store(panel, BLOCK * a + 1, z1)
    if rank > 2:
        z2 = load(row, 2) - l20 * z0 - l21 * z1
        z3 = load(row, 3) - l30 * z0 - l31 * z1 - l32 * z2
        store(panel, BLOCK * a + 2, z2)
        store(panel, BLOCK * a + 3, z3)
    return z0, z1, z2, z3


@inline
def _panel_row(panel: Floats, a: int) -> _Row:
    row = BLOCK * a
    return load(panel, row), load(panel, row + 1), load(panel, row + 2), load(panel, row + 3)


@inline
def _times(x: _Row, y: _Row) -> _Row:
    return x[0] * y[0], x[1] * y[1], x[2] * y[2], x[3] * y[3]


@inline
def _less_dot(value: Lanes, x: _Row, y: _Row, rank: int) -> Lanes:
    value = value - x[0] * y[0] - x[1] * y[1]
    return value - x[2] * y[2] - x[3] * y[3] if rank > 2 else value


@inline
def _update_rest(
    matrix: Floats, rest: int, rank: int, triangle: _Triangle, reciprocals: _Row, panel: Floats
) -> None:
    """Move M − Z D⁻¹ Zᵀ, of `rest` rows, to the top, and leave Z in the panel.

    It goes by two rows, which share their loads of Z, and by two columns, which halves the jumps.
    """
    source, target, a = row_start(rank), 0, rest & 1
    if a:
        z = _solve_row(address(matrix, source), rank, triangle, panel, 0)
        store(matrix, 0, _less_dot(load(matrix, source + rank), _times(z, reciprocals), z, rank))
        source, target = source + rank + 1, 1
    while a < rest:
        old = address(matrix, source), address(matrix, source + rank + a + 1)
        new = address(matrix, target), address(matrix, target + a + 1)
        upper = _times(_solve_row(old[0], rank, triangle, panel, a), reciprocals)
        z = _solve_row(old[1], rank, triangle, panel, a + 1)
        lower = _times(z, reciprocals)
        corner = _less_dot(load(old[1], rank + a + 1), lower, z, rank)
        b = 0
        while b < a:
            keep_rolled()
            _update_column(old, new, rank, (upper, lower), panel, b)
            _update_column(old, new, rank, (upper, lower), panel, b + 1)
            b += 2
        if b == a:
            _update_column(old, new, rank, (upper, lower), panel, b)
        store(new[1], a + 1, corner)
        a, source, target = a + 2, source + 2 * (rank + a) + 3, target + 2 * a + 3


@inline
def _update_column(
    old: _Pair, new: _Pair, rank: int, scaled: tuple[_Row, _Row], panel: Floats, b: int
) -> None:
    """Update and move column b of two rows of M. `scaled` holds their rows of Z D⁻¹."""
    x, y, z = load(old[0], rank + b), load(old[1], rank + b), _panel_row(panel, b)
    store(new[0], b, _less_dot(x, scaled[0], z, rank))
    store(new[1], b, _less_dot(y, scaled[1], z, rank))


@inline
def _append_rows(
    matrix: Floats,
    rest: int,
    rank: int,
    triangle: _Triangle,
    reciprocals: _Row,
    scale: Lanes,
    panel: Floats,
) -> None:
    """Write scale · P⁻¹ Cᵀ = scale · L⁻ᵀ D⁻¹ Zᵀ below the rest."""
    l10, l20, l21, l30, l31, l32 = triangle
    scaled = _times(reciprocals, (scale, scale, scale, scale))
    row0, row1, row2, row3 = _row_starts(rest)
    for b in range(rest):
        keep_rolled()
        u0, u1, u2, u3 = _times(_panel_row(panel, b), scaled)
        if rank > 2:
            u2 = u2 - l32 * u3
            u1 = u1 - l31 * u3 - l21 * u2
            u0 = u0 - l30 * u3 - l20 * u2
            store(matrix, row2 + b, u2)
            store(matrix, row3 + b, u3)
        store(matrix, row0 + b, u0 - l10 * u1)
        store(matrix, row1 + b, u1)


@inline
def _row_starts(first: int) -> tuple[int, int, int, int]:
    return row_start(first), row_start(first + 1), row_start(first + 2), row_start(first + 3)


@inline
def _append_corner(
    matrix: Floats, rest: int, triangle: _Triangle, reciprocals: _Row, scale: Lanes
) -> None:
    """Write W = −scale² · P⁻¹ at the end of the four rows below the rest.

    It is found from its last row up, by W L = −scale² · L⁻ᵀ D⁻¹, which is upper triangular.
    """
    l10, l20, l21, l30, l31, l32 = triangle
    row0, row1, row2, row3 = _row_starts(rest)
    negated, scaled = 0.0 - scale, _times(reciprocals, (scale, scale, scale, scale))
    w00, w11, w22, w33 = _times(scaled, (negated, negated, negated, negated))
    w32 = 0.0 - l32 * w33
    w31 = 0.0 - l31 * w33 - l21 * w32
    w30 = 0.0 - l30 * w33 - l20 * w32 - l10 * w31
    w22 = w22 - l32 * w32
    w21 = 0.0 - l31 * w32 - l21 * w22
    w20 = 0.0 - l30 * w32 - l20 * w22 - l10 * w21
    w11 = w11 - l31 * w31 - l21 * w21
    w10 = 0.0 - l30 * w31 - l20 * w21 - l10 * w11
    store(matrix, row0 + rest, w00 - l30 * w30 - l20 * w20 - l10 * w10)
    store(matrix, row1 + rest, w10)
    store(matrix, row1 + rest + 1, w11)
    store(matrix, row2 + rest, w20)
    store(matrix, row2 + rest + 1, w21)
    store(matrix, row2 + rest + 2, w22)
    store(matrix, row3 + rest, w30)
    store(matrix, row3 + rest + 1, w31)
    store(matrix, row3 + rest + 2, w32)
    store(matrix, row3 + rest + 3, w33)
