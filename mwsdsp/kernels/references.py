"""Handing a kernel's state to the kernels that it calls by its address.

Numba copies a named tuple field by field at each call and each mention. A state can have a hundred
fields, and compiling those copies takes as long as compiling the loops.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import lower_cast, lower_getattr_generic, models, register_model


class Reference(types.Type):
    """The address of a named tuple of the type ``state``. Its fields are read as usual."""

    def __init__(self, state: Any) -> None:
        self.state = state
        super().__init__(f"Reference({state.instance_class.__qualname__})")

    @property
    def key(self) -> Any:
        """What tells two such types apart."""
        return self.state

    def can_convert_from(self, _: Any, other: Any) -> Any:
        """The state itself may be passed for its address."""
        return Conversion.safe if other == self.state else None


@register_model(Reference)
class _Address(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.state).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:  # type: ignore[override]
        return kind.state[kind.state.fields.index(name)]


@lower_getattr_generic(Reference)
def _field(_: Any, builder: Any, kind: Reference, address: Any, name: str) -> Any:
    return builder.load(cgutils.gep_inbounds(builder, address, 0, kind.state.fields.index(name)))


@lower_cast(types.BaseNamedTuple, Reference)
def _address(_: Any, builder: Any, __: Any, ___: Any, state: Any) -> Any:
    return cgutils.alloca_once_value(builder, state)
