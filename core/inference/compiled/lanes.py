"""Sixteen float32 numbers as one value, for loops too short or too tiled to vectorise themselves.

Lanes add, subtract, multiply and divide with each other and with scalars. LLVM splits them over
as many registers as the processor needs. Nothing here checks a bound.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from core.inference.compiled.compiler import inline

WIDTH = 16
Lanes: TypeAlias = Any

_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(32), WIDTH)
_HALF = _INTEGERS([16] * WIDTH)  # of a float32's bits
_ROUNDER = 1.5 * 2.0**23  # adding it leaves the nearest integer in the low bits
_LOG_2_HIGH = 355 / 512  # multiples of it are exact
_LOG_2_LOW = math.log(2.0) - _LOG_2_HIGH


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


LANES = _LanesType()


def _widened(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments, with each scalar repeated in every lane."""
    out = []
    for kind, value in zip(signature.args, values, strict=True):
        if kind != LANES:
            single = context.cast(builder, value, kind, types.float32)
            first = builder.insert_element(_FLOATS(None), single, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, first, _INTEGERS(None))
        out.append(value)
    return out


def _arithmetic(instruction: str, *operators: Any) -> None:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        both = _widened(context, builder, signature, values)
        return getattr(builder, instruction)(*both, flags=("contract",))

    def declare(_context: Any) -> Any:
        return lambda left, right: LANES if LANES in (left, right) else None

    for each in operators:
        type_callable(each)(declare)
        for pair in ((LANES, LANES), (LANES, types.Number), (types.Number, LANES)):
            lower_builtin(each, *pair)(emit)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub, operator.isub)
_arithmetic("fmul", operator.mul, operator.imul)
_arithmetic("fdiv", operator.truediv)


def _elementwise(build: Callable[..., Any], result: Any = LANES) -> Any:
    """A function of lanes or scalars, from one that emits its instructions."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return build(builder, *_widened(context, builder, signature, values))

    declarations = {
        2: lambda _context, a: (result(a), emit),
        3: lambda _context, a, b: (result(a, b), emit),
        4: lambda _context, a, b, c: (result(a, b, c), emit),
    }
    return intrinsic(declarations[build.__code__.co_argcount])


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32")
    return builder.call(function, values, fastmath=("reassoc", "nnan"))


def _power_of_two(builder: Any, rounded: Any) -> Any:
    exponent = builder.add(builder.bitcast(rounded, _INTEGERS), _INTEGERS([127] * WIDTH))
    return builder.bitcast(builder.shl(exponent, _INTEGERS([23] * WIDTH)), _FLOATS)


def _exponent(builder: Any, a: Any) -> Any:
    biased = builder.lshr(builder.bitcast(a, _INTEGERS), _INTEGERS([23] * WIDTH))
    return builder.sitofp(builder.sub(biased, _INTEGERS([127] * WIDTH)), _FLOATS)


def _mantissa(builder: Any, a: Any) -> Any:
    digits = builder.and_(builder.bitcast(a, _INTEGERS), _INTEGERS([2**23 - 1] * WIDTH))
    return builder.bitcast(builder.or_(digits, _INTEGERS([127 << 23] * WIDTH)), _FLOATS)


def _pair(builder: Any, first: Any, other: Any) -> Any:
    high, low = (builder.lshr(builder.bitcast(it, _INTEGERS), _HALF) for it in (first, other))
    return builder.bitcast(builder.or_(builder.shl(high, _HALF), low), _FLOATS)


splat = _elementwise(lambda _builder, a: a)
maximum = _elementwise(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
minimum = _elementwise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
if_positive = _elementwise(
    lambda builder, a, b, c: builder.select(builder.fcmp_ordered(">", a, _FLOATS(None)), b, c)
)
sqrt = _elementwise(lambda builder, a: _call(builder, "sqrt", _FLOATS, a))
total = _elementwise(
    lambda builder, a: _call(builder, "vector.reduce.fadd", ir.FloatType(), ir.FloatType()(0), a),
    types.float32,
)
largest = _elementwise(
    lambda builder, a: _call(builder, "vector.reduce.fmax", ir.FloatType(), a), types.float32
)
# A lane can hold two coarse numbers, as the upper half of the bits of each. Read as it is, such a
# pair is its first number.
paired = _elementwise(_pair)
second = _elementwise(
    lambda builder, a: builder.bitcast(builder.shl(builder.bitcast(a, _INTEGERS), _HALF), _FLOATS)
)
# A positive number is its mantissa, from 1 to 2, times 2 to the power of its exponent.
mantissa, exponent = _elementwise(_mantissa), _elementwise(_exponent)
_scale = _elementwise(_power_of_two)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _FLOATS.as_pointer())


def _is_singles(array: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C")


def _declare_load(_context: Any, array: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return (LANES(array, types.intp), emit) if _is_singles(array) else None


def _declare_store(_context: Any, array: Any, at: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return (types.void(array, types.intp, LANES), emit) if _is_singles(array) else None


def _declare_prefetch(_context: Any, array: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, word = _address(context, builder, signature, values), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, word(0), word(3), word(1)])  # to read, soon, as data
        return context.get_dummy_value()

    return (types.void(array, types.intp), emit) if array.layout == "C" else None


def _declare_transpose(
    _context: Any, source: Any, at: Any, stride: Any, out: Any, out_at: Any, out_stride: Any
) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def addresses(first: int) -> list[Any]:
            array, start, step = values[first : first + 3]
            data = context.make_array(signature.args[first])(context, builder, array).data
            places = (builder.add(start, builder.mul(step, step.type(i))) for i in range(WIDTH))
            return [builder.bitcast(builder.gep(data, [it]), _FLOATS.as_pointer()) for it in places]

        rows, half = [builder.load(address, align=4) for address in addresses(0)], WIDTH // 2
        zipped = [
            _INTEGERS([low + i // 2 + i % 2 * WIDTH for i in range(WIDTH)]) for low in (0, half)
        ]
        for _ in range(WIDTH.bit_length() - 1):  # each perfect shuffle turns the index by one bit
            rows = [
                builder.shuffle_vector(rows[i], rows[half + i], it)
                for i in range(half)
                for it in zipped
            ]
        for row, address in zip(rows, addresses(3), strict=True):
            builder.store(row, address, align=4)
        return context.get_dummy_value()

    kinds = types.void(source, types.intp, types.intp, out, types.intp, types.intp)
    return (kinds, emit) if _is_singles(source) and _is_singles(out) else None


# Positions count cells from the start of a C-ordered array, whatever its shape.
load: Any = intrinsic(_declare_load)
store: Any = intrinsic(_declare_store)
transpose: Any = intrinsic(_declare_transpose)  # a square of WIDTH rows, each a stride apart
prefetch: Any = intrinsic(_declare_prefetch)  # may point past the end


def _declare_is_one_register(_context: Any) -> Any:
    def emit(context: Any, _builder: Any, _signature: Any, _values: Any) -> Any:
        features = context.codegen().magic_tuple()[2].split(",")
        return context.get_constant(types.boolean, "+avx512f" in features)

    return types.boolean(), emit


is_one_register: Any = intrinsic(_declare_is_one_register)  # a constant of the processor


@inline
def exp(x: Lanes) -> Lanes:
    """e^x to a relative 3e-7, for x up to 80. Below -60 it stays put, far from any denormal."""
    x = maximum(x, -60.0)
    rounded = x * (1.0 / math.log(2.0)) + _ROUNDER
    whole = rounded - _ROUNDER
    r = x - whole * _LOG_2_HIGH - whole * _LOG_2_LOW
    series = 1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720)))
    return (1.0 + r * (1.0 + r * (0.5 + r * series))) * _scale(rounded)


@inline
def log1p(x: Lanes) -> Lanes:
    """log(1 + x) for x from 0 to 1, to a relative 3e-7, by the series of 2 artanh."""
    s = x / (2.0 + x)
    floored = maximum(s, 1e-9)  # its square is no denormal
    q = floored * floored
    return s * (2.0 + q * (2 / 3 + q * (2 / 5 + q * (2 / 7 + q * (2 / 9 + q * (2 / 11))))))
