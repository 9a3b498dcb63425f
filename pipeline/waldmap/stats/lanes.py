"""A SIMD number for Numba: ``LANES`` doubles, one for each of several patterns.

Kernels use it like a float, so they read as the formulas for one pattern do, and every operation
is vectorised whatever the compiler would have chosen. Lanes never mix: a pattern's result depends
neither on its neighbours nor on ``LANES``. LLVM maps the type to AVX-512, AVX2 or NEON.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from waldmap.stats.jit import CPU_FEATURES, step

# Four registers to a number: enough independent work to hide the latency of each operation.
LANES = 32 if "+avx512f" in CPU_FEATURES else 16 if "+avx" in CPU_FEATURES else 8

Lanes = Any  # in annotations: one SIMD number
LaneArray = Any  # and an array of them

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)
_FLAGS = ir.VectorType(ir.IntType(1), LANES)
_BYTES = 8 * LANES

intrinsic: Any = extending.intrinsic  # its own annotations count the context as an argument


class _Vector(types.Type):
    def __init__(self, name: str) -> None:
        super().__init__(name)


_lanes, _mask = _Vector("lanes"), _Vector("lane_mask")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: _Vector) -> None:
        super().__init__(manager, numba_type, _DOUBLES if numba_type == _lanes else _FLAGS)


def _operation(emit: Callable[..., ir.Value], result: _Vector = _lanes) -> Any:
    """A Numba function from ``emit(builder, *vectors)``. Plain numbers fill every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> ir.Value:
        vectors = []
        for value, kind in zip(arguments, signature.args, strict=True):
            if not isinstance(kind, _Vector):
                number = context.cast(builder, value, kind, types.float64)
                first = builder.insert_element(_DOUBLES(None), number, ir.IntType(32)(0))
                everywhere = ir.VectorType(ir.IntType(32), LANES)(None)
                value = builder.shuffle_vector(first, first, everywhere)
            vectors.append(value)
        return emit(builder, *vectors)

    by_arity = {
        1: lambda context, a: (result(a), generate),
        2: lambda context, a, b: (result(a, b), generate),
        3: lambda context, a, b, c: (result(a, b, c), generate),
    }
    return intrinsic(by_arity[emit.__code__.co_argcount - 1])


def _operator(symbols: list[Any], emit: Callable[..., ir.Value], result: _Vector = _lanes) -> None:
    operation = _operation(emit, result)

    def unary(a):  # type: ignore[no-untyped-def]  # Numba matches annotations to the lambda's
        return (lambda a: operation(a)) if isinstance(a, _Vector) else None

    def binary(a, b):  # type: ignore[no-untyped-def]
        ours = isinstance(a, _Vector) or isinstance(b, _Vector)
        return (lambda a, b: operation(a, b)) if ours else None

    for symbol in symbols:
        options = {"forceinline": True, "no_cfunc_wrapper": True}
        overload(symbol, jit_options=options)(unary if emit.__code__.co_argcount == 2 else binary)


def _llvm(builder: Any, name: str, vector: ir.Value) -> ir.Value:
    kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, [vector])


def _power_of_two(builder: Any, biased: ir.Value) -> ir.Value:
    exponent = builder.shl(builder.bitcast(biased, _INTEGERS), _INTEGERS([52] * LANES))
    return builder.bitcast(exponent, _DOUBLES)


_FUSE = ["contract"]  # lets a * b + c become one instruction, and permits nothing else
_operator([operator.add, operator.iadd], lambda ll, a, b: ll.fadd(a, b, flags=_FUSE))
_operator([operator.sub, operator.isub], lambda ll, a, b: ll.fsub(a, b, flags=_FUSE))
_operator([operator.mul, operator.imul], lambda ll, a, b: ll.fmul(a, b, flags=_FUSE))
_operator([operator.truediv], lambda ll, a, b: ll.fdiv(a, b))
_operator([operator.neg], lambda ll, a: ll.fneg(a))
_operator([abs], lambda ll, a: _llvm(ll, "fabs", a))
_operator([operator.lt], lambda ll, a, b: ll.fcmp_ordered("<", a, b), _mask)
_operator([operator.gt], lambda ll, a, b: ll.fcmp_ordered(">", a, b), _mask)
_operator([operator.and_], lambda ll, a, b: ll.and_(a, b), _mask)

fill = _operation(lambda ll, number: number)
sqrt = _operation(lambda ll, a: _llvm(ll, "sqrt", a))
where = _operation(lambda ll, condition, a, b: ll.select(condition, a, b))
# Both keep a NaN in their first argument.
at_least = _operation(lambda ll, a, low: ll.select(ll.fcmp_ordered("<", a, low), low, a))
at_most = _operation(lambda ll, a, high: ll.select(ll.fcmp_ordered(">", a, high), high, a))

# Adding this rounds a double to an integer k and leaves the exponent of 2**k in its lowest bits.
EXPONENT_BIAS = 1.5 * 2.0**52 + 1023
power_of_two = _operation(_power_of_two)


def polynomial(coefficients: Sequence[float]) -> Any:
    """A Numba function for the polynomial with these coefficients, constant first, unrolled."""

    def emit(builder: Any, x: ir.Value) -> ir.Value:
        def horner(terms: Sequence[ir.Value], variable: ir.Value) -> ir.Value:
            total = terms[-1]
            for term in terms[-2::-1]:
                total = builder.fadd(builder.fmul(total, variable, flags=_FUSE), term, flags=_FUSE)
            return total

        # Even and odd powers make two chains that the processor runs side by side.
        constants = [_DOUBLES([float(value)] * LANES) for value in coefficients]
        square = builder.fmul(x, x)
        return horner([horner(constants[0::2], square), horner(constants[1::2], square)], x)

    return _operation(emit)


@intrinsic
def _view(context: Any, doubles: Any) -> Any:
    array = types.Array(_lanes, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> ir.Value:
        source = context.make_array(doubles)(context, builder, arguments[0])
        view = context.make_array(array)(context, builder)
        size = context.get_constant(types.intp, _BYTES)
        context.populate_array(
            view,
            data=builder.bitcast(source.data, view.data.type),
            shape=[builder.udiv(source.nitems, size.type(LANES))],
            strides=[size],
            itemsize=size,
            meminfo=source.meminfo,
        )
        context.nrt.incref(builder, array, view._getvalue())
        return view._getvalue()

    return array(doubles), generate


@step
def zeros(length: int) -> LaneArray:
    """An array of SIMD numbers, aligned as LLVM assumes."""
    doubles = np.zeros((length + 1) * LANES)
    skip = (_BYTES - np.int64(doubles.ctypes.data) % _BYTES) // 8
    return _view(doubles[skip : skip + length * LANES])


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> ir.Value:
    array, index, lane = arguments[:3]
    data = context.make_array(signature.args[0])(context, builder, array).data
    number = builder.bitcast(builder.gep(data, [index]), ir.DoubleType().as_pointer())
    return builder.gep(number, [lane])


@intrinsic
def get_lane(context: Any, array: Any, index: Any, lane: Any) -> Any:
    """One lane of ``array[index]``, as a float."""
    signature = types.float64(array, types.intp, types.intp)
    return signature, lambda *call: call[1].load(_address(*call))


@intrinsic
def set_lane(context: Any, array: Any, index: Any, lane: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> ir.Value:
        builder.store(arguments[3], _address(context, builder, signature, arguments))
        return context.get_dummy_value()

    return types.void(array, types.intp, types.intp, types.float64), generate


@intrinsic
def lowest_set_bit(context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> ir.Value:
        return builder.cttz(arguments[0], cgutils.false_bit)

    return types.int64(types.uint64), generate
