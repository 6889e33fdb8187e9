"""How mwsdsp sees a stock model before a user's function changes it."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import wraps
from inspect import signature
from typing import Any, TypeVar, cast

Build = TypeVar("Build", bound=Callable[..., Any])

_interceptor: ContextVar[Callable[..., Any] | None] = ContextVar("interceptor", default=None)

#: The class of the models that `new_model` creates, if it is not Pyomo's own.
model_class: ContextVar[type | None] = ContextVar("model_class", default=None)

#: Whether it is the user's function, and not a stock model, that is accessing components now.
is_watching: ContextVar[bool] = ContextVar("is_watching", default=True)


def extensible(build: Build) -> Build:
    """Mark a model that users build on. Outside `intercepted` this changes nothing."""

    @wraps(build)
    def build_or_intercept(*arguments: Any, **keywords: Any) -> Any:
        interceptor = _interceptor.get()
        if interceptor is None:
            return build(*arguments, **keywords)
        bound = signature(build).bind(*arguments, **keywords)
        bound.apply_defaults()
        return interceptor(build, *bound.args)

    return cast(Build, build_or_intercept)


@contextmanager
def temporarily_set(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    """Give a context variable this ``value`` for the duration of a ``with`` block."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def intercepted(interceptor: Callable[..., Any]) -> AbstractContextManager[None]:
    """Turn each call of an `extensible` model in this thread into ``interceptor(build, *arguments)``."""
    return temporarily_set(_interceptor, interceptor)


def new_model(name: str) -> Any:
    """Return the empty model that an `extensible` one starts from."""
    from pyomo.environ import ConcreteModel

    model_type = model_class.get() or ConcreteModel
    return model_type(name)


def unwatched() -> AbstractContextManager[None]:
    """Return a context in which the stock model, and not the user's function, accesses components."""
    return temporarily_set(is_watching, False)
