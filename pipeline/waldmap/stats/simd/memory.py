"""A hint to the processor's cache, which Numba lacks."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from waldmap.stats.simd.lanes import intrinsic


@intrinsic
def prefetch(context: Any, array: Any, index: Any) -> Any:
    """Start to load ``array[index]``. An index out of bounds does no harm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> ir.Value:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        options = [cgutils.int32_t(value) for value in (0, 3, 1)]  # to read, to keep, as data
        kind = ir.FunctionType(ir.VoidType(), [address.type, *(cgutils.int32_t,) * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *options])
        return context.get_dummy_value()

    return types.void(array, types.intp), generate
