"""Which variables need to count their references.

numba counts one for every view that it makes, with an atomic instruction. That is slow, most of all when two threads
view one array. But the caller keeps the arguments alive, so views of those need no count.
"""

from collections.abc import Callable, Mapping
from typing import Any, cast

from numba.core import ir, types

_VIEWING = {"build_tuple", "cast", "exhaust_iter", "getiter", "iternext", "null", "pair_first", "pair_second", "undef"}
_CONTAINERS = types.Array, types.BaseTuple, types.Record, types.ArrayIterator, types.Pair, types.UniTupleIter


def owning_variables(
    blocks: Mapping[int, Any], kinds: Mapping[str, Any], is_counted: Callable[[Any], bool]
) -> set[str]:
    """Those that are returned, or may refer to memory that was allocated during this call."""
    statements = [statement for block in blocks.values() for statement in block.body]
    counted = [each for each in statements if isinstance(each, ir.Assign) and is_counted(kinds[each.target.name])]
    owners = {each.value.name for each in statements if isinstance(each, ir.Return)}
    owners &= {each.target.name for each in counted}
    owners |= {each.target.name for each in counted if not _is_view(each.value, kinds)}
    sources = [(each.target.name, {used.name for used in each.list_vars()}) for each in counted]
    while heirs := {name for name, used in sources if name not in owners and not owners.isdisjoint(used)}:
        owners |= heirs
    return owners


def _is_view(value: Any, kinds: Mapping[str, Any]) -> bool:
    if not isinstance(value, ir.Expr):
        return isinstance(value, ir.Arg | ir.Var | ir.Const | ir.Global)
    if value.op == "getattr":
        return isinstance(kinds[value.value.name], types.BaseNamedTuple | types.Record)
    if value.op in ("getitem", "static_getitem"):
        index = value.index if value.op == "getitem" else value.index_var
        is_basic = index is None or _is_basic_index(kinds[index.name])
        return is_basic and isinstance(kinds[value.value.name], _CONTAINERS)
    if value.op in _VIEWING:
        return value.op == "build_tuple" or all(isinstance(kinds[each.name], _CONTAINERS) for each in value.list_vars())
    return False


def _is_basic_index(kind: Any) -> bool:
    """An array as an index makes a copy."""
    if isinstance(kind, types.BaseTuple):
        return all(map(_is_basic_index, cast(Any, kind).types))
    return isinstance(kind, types.Integer | types.SliceType)
