"""Sixteen codes of two bits each, looked up in a table of four numbers, as lanes."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from core.inference.compiled.lanes import LANES, WIDTH

_WORD = ir.IntType(32)
# By processor feature: an instruction that picks among four numbers by two bits, and its lanes.
_PERMUTES = {"+avx512f": ("avx512.vpermilvar.ps.512", 16), "+avx": ("avx.vpermilvar.ps.256", 8)}


def _integers(values: Any) -> Any:
    return ir.VectorType(_WORD, len(values))(list(values))


def _read(context: Any, builder: Any, signature: Any, values: Any, kind: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.load(builder.bitcast(builder.gep(data, [values[1]]), kind.as_pointer()), align=1)


def _declare_table(_context: Any, array: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        four = _read(context, builder, signature, values, ir.VectorType(ir.FloatType(), 4))
        return builder.shuffle_vector(four, four, _integers([0, 1, 2, 3] * (WIDTH // 4)))

    return (LANES(array, types.intp), emit) if array.dtype == types.float32 else None


def _by_permuting(builder: Any, table: Any, codes: Any, name: str, width: int) -> Any:
    pieces = []
    for low in range(0, WIDTH, width):
        lanes = _integers(range(low, low + width))
        both = [builder.shuffle_vector(each, each, lanes) for each in (table, codes)]
        kind = ir.FunctionType(both[0].type, [each.type for each in both])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.{name}")
        pieces.append(builder.call(function, both))
    return builder.shuffle_vector(pieces[0], pieces[-1], _integers(range(WIDTH)))


def _by_selecting(builder: Any, table: Any, codes: Any) -> Any:
    low, high = (
        builder.icmp_unsigned("!=", builder.and_(codes, _integers([bit] * WIDTH)), codes.type(None))
        for bit in (1, 2)
    )
    a, b, c, d = (builder.shuffle_vector(table, table, _integers([k] * WIDTH)) for k in range(4))
    return builder.select(high, builder.select(low, d, c), builder.select(low, b, a))


def _declare_decode(_context: Any, array: Any, at: Any, table: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = _read(context, builder, signature, values, ir.VectorType(_WORD, 1))
        words = builder.shuffle_vector(word, word, _integers([0] * WIDTH))
        codes = builder.lshr(words, _integers(range(0, 2 * WIDTH, 2)))
        features = context.codegen().magic_tuple()[2].split(",")
        for feature, permute in _PERMUTES.items():
            if feature in features:
                return _by_permuting(builder, values[2], codes, *permute)
        return _by_selecting(builder, values[2], codes)

    return (LANES(array, types.intp, LANES), emit) if array.dtype == types.uint8 else None


table_at: Any = intrinsic(_declare_table)  # from four cells of a C-ordered array
decode: Any = intrinsic(_declare_decode)  # four bytes, with a table
