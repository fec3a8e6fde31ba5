"""exp, log and cos as straight-line arithmetic, which vectorises where calls to libm do not."""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from core.inference.compiled.compiler import inline

LOG_2 = math.log(2.0)
_LOG_2_HIGH = math.ldexp(round(math.ldexp(LOG_2, 32)), -32)  # multiples of it are exact
_LOG_2_LOW = LOG_2 - _LOG_2_HIGH
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))


def _reinterpret(source: Any, target: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    def declare(_context: Any, value: Any) -> Any:
        return target(source), emit

    return intrinsic(declare)


bits_of = _reinterpret(types.float64, types.int64)
float_of = _reinterpret(types.int64, types.float64)
bits_set: Any = intrinsic(
    lambda _context, word: (types.int64(word), lambda _c, builder, _s, it: builder.ctpop(it[0]))
)


@inline
def exp(x: float) -> float:
    """e^x to a relative 1e-12, with x clipped to +-700 so that the result is finite and not 0."""
    x = min(max(x, -700.0), 700.0)
    rounded = x * (1.0 / LOG_2) + _ROUNDER
    whole = rounded - _ROUNDER
    r = x - whole * _LOG_2_HIGH - whole * _LOG_2_LOW
    series = 1 / 5040 + r * (1 / 40320 + r * (1 / 362880 + r * (1 / 3628800)))
    series = 1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720 + r * series)))
    power: float = float_of((bits_of(rounded) + 1023) << 52)
    return (1.0 + r * (1.0 + r * (0.5 + r * series))) * power


@inline
def log(x: float) -> float:
    """The logarithm of a positive normal number, to 1e-12, by the series of 2 artanh."""
    bits = bits_of(x)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa: float = float_of(bits - (exponent << 52))
    whole: float = float_of(exponent + _ROUNDER_BITS) - _ROUNDER
    s = (mantissa - 1.0) / (mantissa + 1.0)
    q = s * s
    series = 2 / 7 + q * (2 / 9 + q * (2 / 11 + q * (2 / 13 + q * (2 / 15))))
    return whole * LOG_2 + s * (2.0 + q * (2 / 3 + q * (2 / 5 + q * series)))


@inline
def cos_of_turn(share: float) -> float:
    """cos(2 pi share), for a share from 0 to 1, to 1e-11, by the series of a sine."""
    x = 2.0 * math.pi * (abs(share - 0.5) - 0.25)
    q = x * x
    series = 1 / 362880 - q * (1 / 39916800 - q * (1 / 6227020800 - q * (1 / 1307674368000)))
    return x * (1.0 - q * (1 / 6 - q * (1 / 120 - q * (1 / 5040 - q * series))))
