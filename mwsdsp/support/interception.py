"""How mwsdsp sees a stock model before a user's function changes it."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import wraps
from inspect import signature
from typing import Any, TypeVar, cast

Build = TypeVar("Build", bound=Callable[..., Any])

_interceptor: ContextVar[Callable[..., Any] | None] = ContextVar("interceptor", default=None)

#: The class of `new_model` if it is not Pyomo's own, and whether it is the user who names components now.
model_class: ContextVar[type | None] = ContextVar("model_class", default=None)
is_watching: ContextVar[bool] = ContextVar("is_watching", default=True)


def extensible(build: Build) -> Build:
    """Mark a model that users build on. Outside `intercepted` this changes nothing."""

    @wraps(build)
    def built(*arguments: Any, **keywords: Any) -> Any:
        if (interceptor := _interceptor.get()) is None:
            return build(*arguments, **keywords)
        bound = signature(build).bind(*arguments, **keywords)
        bound.apply_defaults()
        return interceptor(build, *bound.args)

    return cast(Build, built)


@contextmanager
def having(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    """Set a variable of this thread for a while."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def intercepted(interceptor: Callable[..., Any]) -> AbstractContextManager[None]:
    """Turn each call of an `extensible` model in this thread into ``interceptor(build, *arguments)``."""
    return having(_interceptor, interceptor)


def new_model(name: str) -> Any:
    """The empty model that an `extensible` one starts from."""
    from pyomo.environ import ConcreteModel

    return (model_class.get() or ConcreteModel)(name)


def unwatched() -> AbstractContextManager[None]:
    """What is named in here is named by the stock model itself, and not by the user's function."""
    return having(is_watching, False)
