"""Which variables need to count their references, and which new arrays need no heap.

numba counts a reference for every view that it makes. But the caller keeps the arguments alive, so views of those need
no count.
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
    counted, owners = _assignments_and_results(blocks, kinds, is_counted)
    owners |= {each.target.name for each in counted if not _is_view(each.value, kinds)}
    return _with_heirs(owners, counted)


def scratch_statements(
    function: Any, kinds: Mapping[str, Any], is_counted: Callable[[Any], bool], is_allocator: Callable[[Any], bool]
) -> set[int]:
    """The ids of those that make an array which is neither returned nor still in use when they run again."""
    if any(is_counted(kind) and not isinstance(kind, _CONTAINERS) for kind in kinds.values()):
        return set()  # A list could keep anything.
    counted, returned = _assignments_and_results(function.blocks, kinds, is_counted)
    return {
        id(each)
        for label, block in function.blocks.items()
        for each in block.find_insts(ir.Assign)
        if getattr(each.value, "op", "") == "call" and is_allocator(kinds[each.value.func.name])
        if _with_heirs({each.target.name}, counted).isdisjoint(returned | function.variable_lifetime.livemap[label])
    }


def _assignments_and_results(
    blocks: Mapping[int, Any], kinds: Mapping[str, Any], is_counted: Callable[[Any], bool]
) -> tuple[list[Any], set[str]]:
    """Of the variables that can refer to memory."""
    statements = [statement for block in blocks.values() for statement in block.body]
    counted = [each for each in statements if isinstance(each, ir.Assign) and is_counted(kinds[each.target.name])]
    returned = {each.value.name for each in statements if isinstance(each, ir.Return)}
    return counted, returned & {each.target.name for each in counted}


def _with_heirs(names: set[str], assignments: list[Any]) -> set[str]:
    """These, and all that are computed from them, and so may be views of them."""
    sources = [(each.target.name, {used.name for used in each.list_vars()}) for each in assignments]
    while heirs := {name for name, used in sources if name not in names and not names.isdisjoint(used)}:
        names = names | heirs
    return names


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
