"""numpy as our loops see it. New arrays are made in place, where numba compiles functions for each shape and type.

A small array that does not outlive its function lies on the stack.
"""

from types import ModuleType
from typing import Any

import llvmlite.ir as llvm
import numpy as np
from numba.core import cgutils, types
from numba.core.typing.npydecl import parse_dtype, parse_shape
from numba.extending import intrinsic

STACK_BYTES = 4096
"""For each array: a number for every row of a user with all systems and bands."""
_ALIGNMENT_BYTES = 32


def _array_type(shape: Any, dtype: Any, default: Any = types.float64) -> Any:
    is_default = dtype is None or isinstance(dtype, types.Omitted | types.NoneType)
    return types.Array(default if is_default else parse_dtype(dtype), parse_shape(shape), "C")


def _allocate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """`context.is_scratch` says whether the array may lie on the stack."""
    from numba.np.arrayobj import _parse_shape, get_itemsize, populate_array  # It takes 50 ms, and a start needs none.

    kind, lengths = signature.return_type, _parse_shape(context, builder, signature.args[0], arguments[0])
    sizes_bytes, overflows = [cgutils.intp_t(get_itemsize(context, kind))], cgutils.false_bit
    for length in reversed(lengths):
        product = builder.smul_with_overflow(sizes_bytes[0], length)
        sizes_bytes.insert(0, builder.extract_value(product, 0))
        overflows = builder.or_(overflows, builder.extract_value(product, 1))
    with builder.if_then(overflows, likely=False):
        context.call_conv.return_user_exc(builder, ValueError, ("array is too big",))
    place = _stack_or_heap if getattr(context, "is_scratch", False) else _heap
    data, owner = place(context, builder, sizes_bytes[0])
    array = context.make_array(kind)(context, builder)
    return populate_array(
        array, builder.bitcast(data, array.data.type), lengths, sizes_bytes[1:], sizes_bytes[-1], owner
    )


def _heap(context: Any, builder: Any, size_bytes: Any) -> tuple[Any, Any]:
    """The memory, and what counts its references."""
    owner = context.nrt.meminfo_alloc_aligned(builder, size_bytes, _ALIGNMENT_BYTES)
    return context.nrt.meminfo_data(builder, owner), owner


def _stack_or_heap(context: Any, builder: Any, size_bytes: Any) -> tuple[Any, Any]:
    with builder.goto_entry_block():
        room = builder.alloca(llvm.ArrayType(cgutils.int8_t, STACK_BYTES))
        room.align = _ALIGNMENT_BYTES
    on_stack = builder.bitcast(room, cgutils.voidptr_t), cgutils.voidptr_t(None)
    results = [cgutils.alloca_once_value(builder, value) for value in on_stack]
    with builder.if_then(builder.icmp_unsigned(">", size_bytes, size_bytes.type(STACK_BYTES)), likely=False):
        for value, result in zip(_heap(context, builder, size_bytes), results, strict=True):
            builder.store(value, result)
    return builder.load(results[0]), builder.load(results[1])


@intrinsic
def _empty(_: Any, shape: Any, dtype: Any = None) -> Any:
    return _array_type(shape, dtype)(shape, dtype or types.none), lambda *call: _allocate(*call)._getvalue()


@intrinsic
def _zeros(_: Any, shape: Any, dtype: Any = None) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = _allocate(context, builder, signature, arguments)
        cgutils.memset(builder, array.data, builder.mul(array.nitems, array.itemsize), 0)
        return array._getvalue()

    return _array_type(shape, dtype)(shape, dtype or types.none), generate


@intrinsic
def _full(_: Any, shape: Any, value: Any, dtype: Any = None) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, kind = _allocate(context, builder, signature, arguments), signature.return_type.dtype
        item = context.cast(builder, arguments[1], signature.args[1], kind)
        with cgutils.for_range(builder, array.nitems) as loop:
            context.pack_value(builder, kind, item, builder.gep(array.data, [loop.index]))
        return array._getvalue()

    return _array_type(shape, dtype, types.unliteral(value))(shape, value, dtype or types.none), generate


@intrinsic
def _frombuffer(_: Any, source: Any, dtype: Any) -> Any:
    """Of a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        old = context.make_array(source)(context, builder, arguments[0])
        new = context.make_array(kind)(context, builder)
        item_bytes = cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
        length = builder.udiv(builder.mul(old.nitems, old.itemsize), item_bytes)
        context.populate_array(
            new, data=builder.bitcast(old.data, new.data.type), shape=[length], strides=[item_bytes],
            itemsize=item_bytes, meminfo=old.meminfo,
        )  # fmt: skip
        context.nrt.incref(builder, kind, new._getvalue())
        return new._getvalue()

    kind = types.Array(parse_dtype(dtype), 1, "C", readonly=not source.mutable)
    return (kind(source, dtype), generate) if source.layout == "C" else None


LEAN_NUMPY = ModuleType("numpy")
vars(LEAN_NUMPY).update(
    empty=_empty, zeros=_zeros, full=_full, frombuffer=_frombuffer, __getattr__=lambda name: getattr(np, name)
)


def is_allocator(kind: Any) -> bool:
    """Whether numba's type of a function is that of one of ours."""
    return any(getattr(kind, "typing_key", None) is each for each in (_empty, _zeros, _full))
