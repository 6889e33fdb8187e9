"""A Numba type with which one kernel passes its state to another by address.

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
        """The value by which Numba tells two such types apart."""
        return self.state

    def can_convert_from(self, typing_context: Any, other: Any) -> Any:
        """Allow the state itself to be passed where its address is expected."""
        if other == self.state:
            return Conversion.safe
        return None


@register_model(Reference)
class _ReferenceModel(models.PrimitiveModel):
    """The representation of a reference in LLVM, which is a pointer to the state."""

    def __init__(self, manager: Any, reference: Reference) -> None:
        state_type = manager.lookup(reference.state).get_value_type()
        super().__init__(manager, reference, state_type.as_pointer())


@infer_getattr
class _FieldTypes(AttributeTemplate):
    """The rule that gives each attribute of a reference the type of the state's field."""

    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:  # type: ignore[override]
        return reference.state[reference.state.fields.index(name)]


@lower_getattr_generic(Reference)
def _load_field(context: Any, builder: Any, reference: Reference, address: Any, name: str) -> Any:
    position = reference.state.fields.index(name)
    return builder.load(cgutils.gep_inbounds(builder, address, 0, position))


@lower_cast(types.BaseNamedTuple, Reference)
def _take_address(context: Any, builder: Any, from_type: Any, to_type: Any, state: Any) -> Any:
    return cgutils.alloca_once_value(builder, state)
