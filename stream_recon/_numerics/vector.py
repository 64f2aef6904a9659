"""Eight coils' complex values as one SIMD value, for use inside kernels.

A vector is 16 floats: eight real parts, then eight imaginary parts. AVX-512 holds it in one
register. LLVM splits it for narrower CPUs, where swapping the halves then costs nothing.

Vectors can be added, subtracted, and multiplied by a float32. An array of vectors is a C-ordered
float32 array with a last axis of 16, indexed as if it were flat.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from stream_recon._numerics.jit import helper

LANES = 8
FLOATS = 2 * LANES
_IR = ir.VectorType(ir.FloatType(), FLOATS)
_FAST = ("fast",)
intrinsic: Callable[[Any], Any] = extending.intrinsic  # callers do not pass the typing context


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="CoilVector")


_VECTOR = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _IR)


def empty_vectors(*shape: int) -> np.ndarray:
    """float32 (*shape, 16), with each vector in a cache line of its own."""
    floats = math.prod(shape) * FLOATS
    memory = np.empty(floats + FLOATS, np.float32)
    start = -memory.__array_interface__["data"][0] % 64 // 4
    return memory[start : start + floats].reshape(*shape, FLOATS)


def to_vectors(values: np.ndarray) -> np.ndarray:
    """Complex (coils, ...) as float32 (blocks of eight coils, ..., 16). Spare lanes are zero."""
    vectors = empty_vectors(-(-len(values) // LANES), *values.shape[1:])
    vectors.fill(0)
    for coil, value in enumerate(values):
        block, lane = divmod(coil, LANES)
        vectors[block, ..., lane], vectors[block, ..., LANES + lane] = value.real, value.imag
    return vectors


def from_vectors(vectors: np.ndarray) -> np.ndarray:
    """The inverse of `to_vectors`, spare lanes included."""
    values = np.moveaxis(vectors[..., :LANES] + 1j * vectors[..., LANES:], -1, 1)
    return values.reshape(-1, *vectors.shape[1:-1])


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    first = builder.gep(data, [builder.mul(index, index.type(FLOATS))], inbounds=True)
    return builder.bitcast(first, _IR.as_pointer())


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(vector, vector, mask)


def _folded(builder: Any, vector: Any, length: int) -> Any:
    """Adds a vector's halves until it has this length."""
    while (half := vector.type.count // 2) >= length:
        low = _shuffle(builder, vector, [*range(half)])
        high = _shuffle(builder, vector, [*range(half, 2 * half)])
        vector = builder.fadd(low, high, flags=_FAST)
    return vector


def _halves(real: float, imaginary: float) -> Any:
    return ir.Constant(_IR, [real] * LANES + [imaginary] * LANES)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=4, typ=_IR)

    return _VECTOR(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=4)

    return types.void(array, types.intp, _VECTOR), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Asks for a vector to be brought into the second-level cache. Any index is harmless."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        data = context.make_array(array)(context, builder, values[0]).data
        first = builder.gep(data, [builder.mul(values[1], values[1].type(FLOATS))])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading, second_level, as_data = map(cgutils.int32_t, (0, 2, 1))
        address = builder.bitcast(first, cgutils.voidptr_t)
        builder.call(fetch, [address, for_reading, second_level, as_data])

    return types.void(array, types.intp), generate


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """The same float in all 16 places."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(ir.Constant(_IR, None), values[0], cgutils.int32_t(0))
        return _shuffle(builder, first, [0] * FLOATS)

    return _VECTOR(types.float32), generate


@intrinsic
def times_i(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        swapped = _shuffle(builder, values[0], [*range(LANES, FLOATS), *range(LANES)])
        return builder.fmul(swapped, _halves(-1.0, 1.0), flags=_FAST)

    return _VECTOR(_VECTOR), generate


@intrinsic
def _total(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(_folded(builder, values[0], 1), cgutils.int32_t(0))

    return types.float32(_VECTOR), generate


@intrinsic
def weighted_patch(_: Any, image: Any, corner: Any, x_taps: Any, y_taps: Any) -> Any:
    """The weighted sum of 4 x 4 pixels of a square complex64 image, from a flat index on.

    Here the vector is a row of four pixels, not of coils.
    """
    row_type = ir.VectorType(ir.FloatType(), 8)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(image)(context, builder, values[0])
        side = builder.extract_value(array.shape, 0)

        def spread(taps: Any, order: list[int]) -> Any:
            vector = ir.Constant(ir.VectorType(ir.FloatType(), 4), None)
            for n in set(order):
                tap = builder.extract_value(taps, n)
                vector = builder.insert_element(vector, tap, cgutils.int32_t(n))
            return _shuffle(builder, vector, order)

        total, index = ir.Constant(row_type, None), values[1]
        for n in range(4):
            address = builder.bitcast(builder.gep(array.data, [index]), row_type.as_pointer())
            row = builder.load(address, align=4, typ=row_type)
            row = builder.fmul(row, spread(values[2], [n] * 8), flags=_FAST)
            total, index = builder.fadd(total, row, flags=_FAST), builder.add(index, side)
        total = builder.fmul(total, spread(values[3], [0, 0, 1, 1, 2, 2, 3, 3]), flags=_FAST)
        pair = _folded(builder, total, 2)
        result = context.make_complex(builder, types.complex64)
        result.real, result.imag = (
            builder.extract_element(pair, cgutils.int32_t(n)) for n in (0, 1)
        )
        return result._getvalue()

    taps = types.UniTuple(types.float32, 4)
    return types.complex64(image, types.intp, taps, taps), generate


def _define(python_operator: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return getattr(builder, instruction)(*values, flags=_FAST)

        return _VECTOR(_VECTOR, _VECTOR), generate

    @overload(python_operator, jit_options={"forceinline": True})
    def choose(left, right):  # type: ignore[no-untyped-def]  # Numba compares it with the lambdas
        if left == _VECTOR and right == _VECTOR:
            return lambda left, right: apply(left, right)
        if left == _VECTOR and isinstance(right, types.Float):
            return lambda left, right: apply(left, splat(right))
        return None


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


@helper
def times(vector: Any, factor: complex) -> Any:
    """Every coil times one complex64 number."""
    return vector * factor.real + times_i(vector) * factor.imag


@helper
def times_conjugate(vector: Any, factor: complex) -> Any:
    return vector * factor.real - times_i(vector) * factor.imag


@helper
def power(vector: Any) -> float:
    """The sum over the coils of |vector|^2."""
    return _total(vector * vector)


@helper
def inner(left: Any, right: Any) -> Any:
    """The sum over the coils of conj(left) * right."""
    return np.complex64(complex(_total(left * right), _total(times_i(left) * right)))
