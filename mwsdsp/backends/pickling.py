"""Pickling a job for a worker while other threads go on using its objects."""

import io
import pickle
from typing import Any

import cloudpickle


class _SnapshotPickler(cloudpickle.Pickler):
    """A pickler that copies the attributes of each object before it walks through them.

    An object that is immutable to its users can still gain an attribute at any moment: a cached property
    of ours, or a flag that SciPy sets on a sparse matrix. The plain pickler would then raise an error.
    """

    def reducer_override(self, value: Any) -> Any:
        """Return the usual recipe for rebuilding ``value``, with a copy of its attributes as the state."""
        recipe = super().reducer_override(value)
        if recipe is not NotImplemented or isinstance(value, type) or type(value) in self.dispatch_table:
            return recipe
        if callable(value) and hasattr(value, "__qualname__"):  # A function is pickled by its name.
            return recipe
        if not hasattr(value, "__dict__"):
            return recipe
        parts = value.__reduce_ex__(pickle.HIGHEST_PROTOCOL)
        if isinstance(parts, str):
            return parts
        snapshot = []
        for part in parts:
            if part is vars(value):
                snapshot.append(part.copy())
            else:
                snapshot.append(part)
        return tuple(snapshot)


def pickle_snapshot(content: Any) -> bytes:
    """Return the pickle of ``content``, which may hold functions that have no importable name."""
    stream = io.BytesIO()
    _SnapshotPickler(stream, pickle.HIGHEST_PROTOCOL).dump(content)
    return stream.getvalue()
