"""A SIMD number for Numba: a float for each of several patterns.

Kernels use it like a float, so they read as the formulas for one pattern do, and every operation
is vectorised whatever the compiler would have chosen. Lanes never mix: a pattern's result depends
neither on its neighbours nor on their number. LLVM maps the type to AVX-512, AVX2 or NEON.

It holds ``LANES`` doubles or twice as many singles. An argument named ``like`` says which: it is a
SIMD number, an array of them, or an ordinary array of float64 or float32.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

from waldmap.stats.simd.jit import CPU_FEATURES, step

# Four registers to a number: enough independent work to hide the latency of each operation.
LANES = 32 if "+avx512f" in CPU_FEATURES else 16 if "+avx" in CPU_FEATURES else 8
_BYTES = 8 * LANES

Lanes = Any  # in annotations: one SIMD number
LaneArray = Any  # and an array of them

# Numba's own annotations of these do not match their use.
intrinsic: Any = extending.intrinsic
overload: Any = extending.overload


class _Vector(types.Type):
    """Numbers of so many bits or, as a ``mask``, the results of comparing them."""

    def __init__(self, bits: int, mask: bool = False) -> None:
        self.bits, self.mask, self.count = bits, mask, 8 * _BYTES // bits
        super().__init__(f"{'mask' if mask else 'lanes'}{bits}")

    @property
    def llvm(self) -> ir.VectorType:
        number = ir.DoubleType() if self.bits == 64 else ir.FloatType()
        return ir.VectorType(ir.IntType(1) if self.mask else number, self.count)

    @property
    def scalar(self) -> types.Float:
        return types.float64 if self.bits == 64 else types.float32


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: _Vector) -> None:
        super().__init__(manager, numba_type, numba_type.llvm)


def _numbers_like(kind: Any) -> _Vector:
    element = kind.dtype if isinstance(kind, types.Array) else kind
    return _Vector(element.bits if isinstance(element, _Vector) else element.bitwidth)


def _broadcast(
    context: Any, builder: Any, value: ir.Value, kind: Any, numbers: _Vector
) -> ir.Value:
    number = context.cast(builder, value, kind, numbers.scalar)
    first = builder.insert_element(numbers.llvm(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), numbers.count)(None))


def _operation(emit: Callable[..., ir.Value], mask: bool = False) -> Any:
    """A Numba function from ``emit(builder, *vectors)``. Plain numbers fill every lane."""

    def typed(*kinds: Any) -> Any:
        numbers = _numbers_like(next(kind for kind in kinds if isinstance(kind, _Vector)))

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> ir.Value:
            vectors = [
                value
                if isinstance(kind, _Vector)
                else _broadcast(context, builder, value, kind, numbers)
                for value, kind in zip(arguments, kinds, strict=True)
            ]
            return emit(builder, *vectors)

        return _Vector(numbers.bits, mask)(*kinds), generate

    by_arity = {
        1: lambda context, a: typed(a),
        2: lambda context, a, b: typed(a, b),
        3: lambda context, a, b, c: typed(a, b, c),
    }
    return intrinsic(by_arity[emit.__code__.co_argcount - 1])


def _operator(symbols: list[Any], emit: Callable[..., ir.Value], mask: bool = False) -> None:
    operation = _operation(emit, mask)

    def unary(a):  # type: ignore[no-untyped-def]  # Numba matches annotations to the lambda's
        return (lambda a: operation(a)) if isinstance(a, _Vector) else None

    def binary(a, b):  # type: ignore[no-untyped-def]
        ours = isinstance(a, _Vector) or isinstance(b, _Vector)
        return (lambda a, b: operation(a, b)) if ours else None

    for symbol in symbols:
        options = {"forceinline": True, "no_cfunc_wrapper": True}
        overload(symbol, jit_options=options)(unary if emit.__code__.co_argcount == 2 else binary)


def _bits(vector: ir.Value) -> int:
    return 8 * _BYTES // vector.type.count


def _constant(like: ir.Value, number: float) -> ir.Value:
    return like.type([float(number)] * like.type.count)


def _llvm(builder: Any, name: str, vector: ir.Value) -> ir.Value:
    kind = ir.FunctionType(vector.type, [vector.type])
    name = f"llvm.{name}.v{vector.type.count}f{_bits(vector)}"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [vector])


_FUSE = ["contract"]  # lets a * b + c become one instruction, and permits nothing else
_operator([operator.add, operator.iadd], lambda ll, a, b: ll.fadd(a, b, flags=_FUSE))
_operator([operator.sub, operator.isub], lambda ll, a, b: ll.fsub(a, b, flags=_FUSE))
_operator([operator.mul, operator.imul], lambda ll, a, b: ll.fmul(a, b, flags=_FUSE))
_operator([operator.truediv], lambda ll, a, b: ll.fdiv(a, b))
_operator([operator.neg], lambda ll, a: ll.fneg(a))
_operator([abs], lambda ll, a: _llvm(ll, "fabs", a))
_operator([operator.lt], lambda ll, a, b: ll.fcmp_ordered("<", a, b), mask=True)
_operator([operator.gt], lambda ll, a, b: ll.fcmp_ordered(">", a, b), mask=True)

sqrt = _operation(lambda ll, a: _llvm(ll, "sqrt", a))
log = _operation(lambda ll, a: _llvm(ll, "log", a))  # lane by lane, so keep it out of inner loops
where = _operation(lambda ll, condition, a, b: ll.select(condition, a, b))
# Both keep a NaN in their first argument.
at_least = _operation(lambda ll, a, low: ll.select(ll.fcmp_ordered("<", a, low), low, a))
at_most = _operation(lambda ll, a, high: ll.select(ll.fcmp_ordered(">", a, high), high, a))


def by_precision(double: float, single: float) -> Any:
    """A Numba function that gives the number meant for the precision of its argument."""
    return _operation(lambda ll, like: _constant(like, double if _bits(like) == 64 else single))


def polynomial(double: Sequence[float], single: Sequence[float]) -> Any:
    """A Numba function for a polynomial, unrolled. Coefficients start with the constant."""

    def emit(builder: Any, x: ir.Value) -> ir.Value:
        *lower, total = (_constant(x, value) for value in (double if _bits(x) == 64 else single))
        for term in reversed(lower):
            total = builder.fadd(builder.fmul(total, x, flags=_FUSE), term, flags=_FUSE)
        return total

    return _operation(emit)


# Adding this rounds a number to an integer k and leaves the exponent of 2**k in its lowest bits.
exponent_bias = by_precision(1.5 * 2.0**52 + 1023, 1.5 * 2.0**23 + 127)


@_operation
def power_of_two(builder: Any, biased: ir.Value) -> ir.Value:
    integers = ir.VectorType(ir.IntType(_bits(biased)), biased.type.count)
    mantissa = integers([52 if _bits(biased) == 64 else 23] * integers.count)
    return builder.bitcast(builder.shl(builder.bitcast(biased, integers), mantissa), biased.type)


@intrinsic
def fill(context: Any, number: Any, like: Any) -> Any:
    numbers = _numbers_like(like)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> ir.Value:
        return _broadcast(context, builder, arguments[0], number, numbers)

    return numbers(number, like), generate


@intrinsic
def lane_count(context: Any, like: Any) -> Any:
    count = _numbers_like(like).count
    return types.intp(like), lambda context, *call: context.get_constant(types.intp, count)


@intrinsic
def _view(context: Any, doubles: Any, like: Any) -> Any:
    array = types.Array(_numbers_like(like), 1, "C")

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

    return array(doubles, like), generate


@step
def zeros(length: int, like: np.ndarray) -> LaneArray:
    """An array of SIMD numbers, aligned as LLVM assumes."""
    doubles = np.zeros((length + 1) * LANES)
    skip = (_BYTES - np.int64(doubles.ctypes.data) % _BYTES) // 8
    return _view(doubles[skip : skip + length * LANES], like)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> ir.Value:
    array, index, lane = arguments[:3]
    data = context.make_array(signature.args[0])(context, builder, array).data
    number = signature.args[0].dtype.llvm.element
    return builder.gep(builder.bitcast(builder.gep(data, [index]), number.as_pointer()), [lane])


@intrinsic
def get_lane(context: Any, array: Any, index: Any, lane: Any) -> Any:
    """One lane of ``array[index]``, as a float."""
    signature = array.dtype.scalar(array, types.intp, types.intp)
    return signature, lambda *call: call[1].load(_address(*call))


@intrinsic
def set_lane(context: Any, array: Any, index: Any, lane: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> ir.Value:
        builder.store(arguments[3], _address(context, builder, signature, arguments))
        return context.get_dummy_value()

    return types.void(array, types.intp, types.intp, array.dtype.scalar), generate


@intrinsic
def lowest_set_bit(context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> ir.Value:
        return builder.cttz(arguments[0], cgutils.false_bit)

    return types.int64(types.uint64), generate


@step
def load_lanes(values: np.ndarray, first: int, out: LaneArray) -> int:
    """Give each lane a row of ``values`` from ``first`` on, and say how many there were."""
    lanes = min(lane_count(out), len(values) - first)
    for lane in range(lanes):
        for j in range(len(out)):
            set_lane(out, j, lane, values[first + lane, j])
    return lanes


@step
def store_lanes(values: LaneArray, first: int, out: np.ndarray) -> None:
    """The reverse of `load_lanes`."""
    for lane in range(min(lane_count(values), len(out) - first)):
        for j in range(len(values)):
            out[first + lane, j] = get_lane(values, j, lane)
