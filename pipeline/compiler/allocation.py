"""numpy as our loops see it. New arrays are made in place, where numba compiles functions for each shape and type."""

from types import ModuleType
from typing import Any

import numpy as np
from numba.core import cgutils, types
from numba.core.typing.npydecl import parse_dtype, parse_shape
from numba.extending import intrinsic
from numba.np.arrayobj import _empty_nd_impl, _parse_shape


def _array_type(shape: Any, dtype: Any, default: Any = types.float64) -> Any:
    is_default = dtype is None or isinstance(dtype, types.Omitted | types.NoneType)
    return types.Array(default if is_default else parse_dtype(dtype), parse_shape(shape), "C")


def _allocate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    lengths = _parse_shape(context, builder, signature.args[0], arguments[0])
    return _empty_nd_impl(context, builder, signature.return_type, lengths)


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


LEAN_NUMPY = ModuleType("numpy")
vars(LEAN_NUMPY).update(empty=_empty, zeros=_zeros, full=_full, __getattr__=lambda name: getattr(np, name))
