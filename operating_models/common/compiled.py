"""How kernels are compiled and cached, and the elementary functions that let them vectorise.

A call to the C library's `log` or `exp` stops LLVM from vectorising a loop. The versions here
work on the bits of the float and are inlined instead.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite.binding import get_host_cpu_name
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic

from operating_models.common.arrays import Floats
from operating_models.common.kernel_cache import cache_folder

_config: Any = numba.config

Function = TypeVar("Function", bound=Callable[..., Any])

# LLVM holds back from 512-bit vectors on processors that have them, for the sake of mixed code.
if _config.CPU_NAME is None and _config.CPU_FEATURES is None:
    _config.CPU_FEATURES = get_host_cpu_features()
    if "+avx512f" in _config.CPU_FEATURES:
        _config.CPU_FEATURES += ",-prefer-256-bit"

_PROCESSOR = f"{_config.CPU_NAME or get_host_cpu_name()} {_config.CPU_FEATURES}"


def _compile(function: Function, **options: Any) -> Function:
    usual = _config.CACHE_DIR
    _config.CACHE_DIR = str(cache_folder(function.__module__, _PROCESSOR))
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy", **options)(function))
    finally:
        _config.CACHE_DIR = usual


def kernel(function: Function) -> Function:
    """Compile with strict IEEE arithmetic, so that vector and scalar lanes agree to the bit."""
    return _compile(function)


def reduction(function: Function) -> Function:
    """Compile a sum over particles, whose terms may be reordered. NaN and infinity still work."""
    return _compile(function, fastmath={"reassoc", "contract"})


def inline(function: Function) -> Function:
    """Compile a function of scalars to be inlined into the loop that calls it."""
    return _compile(function, forceinline=True)


def _reinterpret(source: Any, target: Any) -> Any:
    def typed(_: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(typed)


def _typed_multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        double = arguments[0].type
        signature = type(builder.function.ftype)(double, [double] * 3)
        return builder.call(
            builder.module.declare_intrinsic("llvm.fmuladd", [double], signature), arguments
        )

    return numba.float64(numba.float64, numba.float64, numba.float64), generate


_bits = _reinterpret(numba.float64, numba.uint64)
_float = _reinterpret(numba.uint64, numba.float64)
multiply_add = cast(Callable[[float, float, float], float], intrinsic(_typed_multiply_add))

_LOG_2 = float(np.log(2))
_MANTISSA = np.uint64(52)
_ONE = np.float64(1).view(np.uint64)
_ROOT_HALF = np.sqrt(np.float64(0.5)).view(np.uint64)
_TWO_TO_52 = np.float64(2**52).view(np.uint64)

# Chebyshev interpolants, lowest power first: log(1 + f) / f where 1 + f is within a factor of
# root 2 of one, and (exp(f) - 1) / f where |f| <= log(2) / 2.
_L = (
    0.9999999999874644, -0.500000000359497, 0.33333334249244445, -0.24999992728950937,
    0.1999988813698818, -0.16667024539772607, 0.14290811811733256, -0.124954361559447,
    0.1100603790750665, -0.09945986830064908, 0.10047199190334152, -0.09804458451007568,
    0.05235939384213644,
)  # fmt: skip
_E = (
    0.9999999999999994, 0.49999999999797823, 0.1666666666666479, 0.04166666689098764,
    0.00833333334624543, 0.0013888821673741767, 0.0001984121940140296, 2.487616600286746e-05,
    2.762041484817508e-06,
)  # fmt: skip


@inline
def log(x: float) -> float:
    """The natural logarithm, within 1e-11. NaN unless x is positive; about 710 for infinity."""
    bits = _bits(x)
    biased_exponent = (bits + (_ONE - _ROOT_HALF)) >> _MANTISSA
    f = _float(bits - (biased_exponent << _MANTISSA) + _ONE) - 1.0
    exponent = _float(biased_exponent | _TWO_TO_52) - (2.0**52 + 1023)
    f2 = f * f
    even = multiply_add(multiply_add(multiply_add(_L[12], f2, _L[10]), f2, _L[8]), f2, _L[6])
    even = multiply_add(multiply_add(multiply_add(even, f2, _L[4]), f2, _L[2]), f2, _L[0])
    odd = multiply_add(multiply_add(multiply_add(_L[11], f2, _L[9]), f2, _L[7]), f2, _L[5])
    odd = multiply_add(multiply_add(odd, f2, _L[3]), f2, _L[1])
    result = multiply_add(exponent, _LOG_2, f * multiply_add(odd, f, even))
    return result if x > 0.0 else np.nan


@inline
def exp(x: float) -> float:
    """The exponential, within a factor 1 + 1e-12. Zero below -708 and infinite above 709."""
    shifted = multiply_add(x, 1 / _LOG_2, 1.5 * 2.0**52)  # rounds to a whole power of two
    f = multiply_add(shifted - 1.5 * 2.0**52, -_LOG_2, x)
    f2 = f * f
    even = multiply_add(multiply_add(multiply_add(_E[8], f2, _E[6]), f2, _E[4]), f2, _E[2])
    odd = multiply_add(multiply_add(multiply_add(_E[7], f2, _E[5]), f2, _E[3]), f2, _E[1])
    series = multiply_add(odd, f, multiply_add(even, f2, _E[0]))
    result = multiply_add(series, f, 1.0) * _float((_bits(shifted) << _MANTISSA) + _ONE)
    result = 0.0 if x < -708.0 else result
    return np.inf if x > 709.0 else result


@inline
def at_least(x: float, floor: float) -> float:
    """The larger of two numbers, inlined as `max` is not. NaN gives the floor."""
    return x if x > floor else floor


@inline
def clip(x: float, floor: float, ceiling: float) -> float:
    return at_least(x, floor) if not x > ceiling else ceiling


@reduction
def dot(a: Floats, b: Floats) -> float:
    """The inner product. Unlike BLAS, it gives the same bits whatever the number of threads."""
    result = 0.0
    for i in range(a.size):
        result += a[i] * b[i]
    return result
