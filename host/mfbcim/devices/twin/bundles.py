"""Passes a named tuple to the kernel's functions as one pointer, so that they compile sooner.

Numba hands a tuple to a function field by field, and an array as seven or more words. The kernel's
tuples would come to hundreds of arguments in every call, and most of the time to compile would go
on them. A bundle is read as the tuple would be, by `bundle.name`. LLVM removes the pointer again
when it inlines the functions, so the kernel runs no slower.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model


class _BundleType(types.Type):
    def __init__(self, named_tuple: Any, values: Any) -> None:
        self.names, self.values = named_tuple._fields, values
        super().__init__(name=f"Bundle{named_tuple.__name__}")

    @property
    def key(self) -> Any:
        return self.name, self.names, self.values


@register_model(_BundleType)
class _BundleModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _BundleType) -> None:
        super().__init__(manager, kind, manager.lookup(kind.values).get_value_type().as_pointer())


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = _BundleType

    def generic_resolve(self, kind: _BundleType, name: str) -> Any:
        return kind.values[kind.names.index(name)] if name in kind.names else None


@lower_getattr_generic(_BundleType)
def _read_field(context: Any, builder: Any, kind: _BundleType, pointer: Any, name: str) -> Any:
    index = kind.names.index(name)
    field = builder.load(cgutils.gep_inbounds(builder, pointer, 0, index))
    return impl_ret_borrowed(context, builder, kind.values[index], field)


@intrinsic
def bundle(typing: Any, named_tuple: Any, values: Any) -> Any:
    """Give `values`, a plain tuple or a contiguous array, the names of the class `named_tuple`.

    The bundle is a copy on the caller's stack, so it must not be returned.
    """
    fields = values
    if isinstance(values, types.Array):
        fields = types.UniTuple(values.dtype, len(named_tuple.instance_class._fields))

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _named_tuple, given = arguments
        if isinstance(values, types.Array):
            data = context.make_array(values)(context, builder, given).data
            given = builder.load(builder.bitcast(data, context.get_value_type(fields).as_pointer()))
        return cgutils.alloca_once_value(builder, given)

    return _BundleType(named_tuple.instance_class, fields)(named_tuple, values), emit
