"""How mwsdsp sees a stock model before a user's function changes it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from inspect import signature
from typing import Any, TypeVar, cast

Build = TypeVar("Build", bound=Callable[..., Any])

_interceptor: ContextVar[Callable[..., Any] | None] = ContextVar("interceptor", default=None)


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
def intercepted(interceptor: Callable[..., Any]) -> Iterator[None]:
    """Turn each call of an `extensible` model in this thread into ``interceptor(build, *arguments)``."""
    token = _interceptor.set(interceptor)
    try:
        yield
    finally:
        _interceptor.reset(token)
