"""A matrix-vector product on vector instructions, for use inside kernels.

numba keeps the sums of a small product in memory, which makes it three times as slow as it need
be. So this one loop is given to LLVM directly, with a vector type that it fits to any processor.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from vcapp._typing import Floats

#: The rows of a matrix that are multiplied at once.
PANEL = 32

_CACHE_LINE = 8  # numbers


def to_panels(matrix: Floats) -> Floats:
    """(panels, columns, PANEL): the matrix padded with rows of zeros, and cut into panels."""
    padded = np.pad(matrix, [(0, -len(matrix) % PANEL), (0, 0)])
    space = np.empty(padded.size + _CACHE_LINE)
    aligned = space[-space.ctypes.data // 8 % _CACHE_LINE :][: padded.size]
    panels = aligned.reshape(-1, matrix.shape[1], PANEL)
    panels[:] = padded.reshape(-1, PANEL, matrix.shape[1]).transpose(0, 2, 1)
    return panels


def _multiply_panel(_: Any, panels: Any, panel: Any, vector: Any, out: Any) -> Any:
    """Write one panel's rows of matrix @ ``vector`` to their place in ``out``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        matrix, factors, result = (
            context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (0, 2, 3)
        )
        rows = ir.VectorType(ir.DoubleType(), PANEL)
        first_lane = ir.Constant(ir.VectorType(ir.IntType(32), PANEL), None)

        def rows_at(array: Any, index: Any) -> Any:
            return builder.gep(builder.bitcast(array.data, rows.as_pointer()), [index])

        start = builder.mul(arguments[1], factors.nitems)
        total = cgutils.alloca_once_value(builder, ir.Constant(rows, None))
        with cgutils.for_range(builder, factors.nitems) as loop:
            factor = builder.load(builder.gep(factors.data, [loop.index]))
            single = builder.insert_element(ir.Constant(rows, None), factor, ir.IntType(32)(0))
            spread = builder.shuffle_vector(single, single, first_lane)
            column = builder.load(rows_at(matrix, builder.add(start, loop.index)), align=8)
            product = builder.fmul(column, spread, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        builder.store(builder.load(total), rows_at(result, arguments[1]), align=8)

    return types.void(panels, types.intp, vector, out), generate


multiply_panel: Any = intrinsic(_multiply_panel)
