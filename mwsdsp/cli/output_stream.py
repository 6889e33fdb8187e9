"""A standard output that keeps out what the models of a user print."""

import sys
import threading
from typing import Any, TextIO


class MainThreadOutput:
    """A stand-in for `sys.stdout` that sends the text of all other threads to standard error.

    A command prints from the main thread, and a solve or a check calls users' models in other threads.
    Redirecting for a while would not do, since a model that is late may print after the answer is written.
    """

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        if threading.current_thread() is threading.main_thread():
            return getattr(self._stream, name)
        return getattr(sys.stderr, name)
