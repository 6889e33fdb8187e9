"""Keeping the processes of MIP solvers between solves, since importing Pyomo takes longer than most tests."""

import os
import threading

from mwsdsp.backends import worker
from mwsdsp.backends.worker import Worker

#: These keep nothing from one job to the next. A MiniZinc solver's process keeps the models that it has seen.
STATELESS = ("highs", "cbc", "glpk", "scip")


class WarmWorkers:
    """Hands the process of a worker that is closed, and was never interrupted, to the next of its solver."""

    def __init__(self):
        self._idle, self._interrupted, self._lock = {}, set(), threading.Lock()

    def install(self, patch):
        start, close, interrupt = Worker._start, Worker.close, worker._interrupt_family

        def started(own):
            with self._lock:
                idle = self._idle.get(self._key(own))
                donor = idle.pop() if idle else None
            return self._moved(donor, own)._process if donor else start(own)

        def closed(own):
            with own._life, self._lock:
                is_idle = own._process and not own._busy.locked() and own._process.poll() is None
                if is_idle and own._name in STATELESS and own._process.pid not in self._interrupted:
                    self._idle.setdefault(self._key(own), []).append(self._moved(own, Worker(own._name)))
            close(own)

        patch.setattr(Worker, "_start", started)
        patch.setattr(Worker, "close", closed)
        patch.setattr(worker, "_interrupt_family", lambda pid: (self._interrupted.add(pid), interrupt(pid)))

    @staticmethod
    def _key(own):
        return own._name, own._echo and object(), os.environ["PATH"], os.getcwd()

    @staticmethod
    def _moved(source, target):
        target._process, target._replies, target._scratch = source._process, source._replies, source._scratch
        source._process = None
        return target

    def close(self):
        while self._idle:
            for each in self._idle.popitem()[1]:
                each._kill()
