"""From numba's statements to LLVM's, in fewer instructions than numba's own way takes."""

from typing import Any, cast

from numba.core import cgutils, ir, lowering, types

from cognss.pipeline.compiler.allocation import is_allocator
from cognss.pipeline.compiler.borrowing import owning_variables, scratch_statements


class LeanLower(lowering.Lower):
    def init(self) -> None:
        super().init()
        self._owners = owning_variables(self.blocks, self.fndesc.typemap, self._is_counted)
        self._scratch = scratch_statements(self.func_ir, self.fndesc.typemap, self._is_counted, is_allocator)
        self._counting, self._borrowing = self.context, self.context.subtarget(enable_nrt=False)

    def lower_inst(self, inst: Any) -> None:
        self._counting.is_scratch = id(inst) in self._scratch
        if isinstance(inst, ir.Assign) and self._is_borrowed(inst.target.name):
            self.context = self._borrowing
            super().lower_inst(inst)
            self.context = self._counting
        elif not isinstance(inst, ir.Del) or inst.value in self._owners:
            super().lower_inst(inst)

    def _is_counted(self, kind: Any) -> bool:
        return bool(self.context.data_model_manager[kind].contains_nrt_meminfo())

    def _is_borrowed(self, name: str) -> bool:
        return name not in self._owners and self._is_counted(self.typeof(name))

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        if (pointer := self._element_pointer(value.name, index.name)) is None:
            return super().lower_getitem(resty, expr, value, index, signature)
        array = self.typeof(value.name)
        item = self.context.unpack_value(self.builder, array.dtype, pointer, None if array.aligned else 1)
        return self.context.cast(self.builder, item, array.dtype, resty)

    def lower_setitem(self, target_var: Any, index_var: Any, value_var: Any, signature: Any) -> Any:
        if (pointer := self._element_pointer(target_var.name, index_var.name)) is None:
            return super().lower_setitem(target_var, index_var, value_var, signature)
        array = self.typeof(target_var.name)
        value = self.context.cast(self.builder, self.loadvar(value_var.name), self.typeof(value_var.name), array.dtype)
        return self.context.pack_value(self.builder, array.dtype, value, pointer, None if array.aligned else 1)

    def _element_pointer(self, array_name: str, index_name: str) -> Any:
        """None unless it is one element of a contiguous array. numba first copies the array's header to the stack."""
        array, index, builder = self.typeof(array_name), self.typeof(index_name), self.builder
        parts = cast(Any, index).types if isinstance(index, types.BaseTuple) else (index,)
        if not (isinstance(array, types.Array) and array.layout == "C" and len(parts) == array.ndim > 0):
            return None
        if self.context.enable_boundscheck or not all(isinstance(part, types.Integer) for part in parts):
            return None
        model, header, given = (
            self.context.data_model_manager[array],
            self.loadvar(array_name),
            self.loadvar(index_name),
        )
        values = cgutils.unpack_tuple(builder, given) if isinstance(index, types.BaseTuple) else [given]
        shape, offset = model.get(builder, header, "shape"), None
        for axis, (value, part) in enumerate(zip(values, parts, strict=True)):
            at, length = self.context.cast(builder, value, part, types.intp), builder.extract_value(shape, axis)
            if part.signed:
                at = builder.select(builder.icmp_signed("<", at, at.type(0)), builder.add(at, length), at)
            offset = at if offset is None else builder.add(builder.mul(offset, length), at)
        return builder.gep(model.get(builder, header, "data"), [offset])
