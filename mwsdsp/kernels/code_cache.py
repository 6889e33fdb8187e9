"""A cache of compiled code that, unlike Numba's, survives damaged files, a full disk and a shared folder."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.registry import cpu_target


def can_cache() -> bool:
    """Return whether Numba finds a folder that it can write compiled code to."""
    try:
        numba.njit(cache=True)(can_cache)
    except RuntimeError:
        return False
    return True


def compute_cache_key(source: bytes) -> int:
    """Return the number that names the files of the code compiled from ``source`` for this CPU.

    Numba lists the code for all CPUs in one index, with no lock. Two machines that write at the same time
    could then each load the other's code, unless their files have different names.
    """
    cpu = cpu_target.target_context.codegen().magic_tuple()
    return zlib.crc32(source + repr(cpu).encode())


class _SelfRepairingCache(FunctionCache):
    """A cache in which a file that cannot be read counts as missing, and is written anew."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # A damaged pickle can raise almost anything.
            return None

    def save_overload(self, signature: Any, code: Any) -> None:
        with suppress(OSError):  # The disk is full, and the compiled code stays in memory only.
            try:
                super().save_overload(signature, code)
            except Exception:  # Saving reads the index first, so a damaged one must be emptied.
                self.flush()
                super().save_overload(signature, code)


def create_dispatcher(function: Callable[..., Any], **options: Any) -> Any:
    """Return ``function`` under `numba.njit` with these ``options``, and with a cache if one can be kept."""
    dispatcher: Any = numba.njit(**options)(function)
    if can_cache():
        dispatcher._cache = _SelfRepairingCache(function)
    return dispatcher
