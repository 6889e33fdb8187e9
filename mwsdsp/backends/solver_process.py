"""A child process for solver calls, so that a crash is contained and a deadline can be enforced."""

import contextlib
import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from typing import IO, Any

import psutil

from mwsdsp.backends.pickling import pickled
from mwsdsp.errors import MwsdspError, SolverError
from mwsdsp.support.deadline import Deadline

POLL_SECONDS = 0.02

#: How long a solver may take to hand in its answer after the run's time is up, and after its own part
#: of that time. The second is longer because a killed worker has to start again.
GRACE_SECONDS = 0.6
PART_GRACE_SECONDS = 3.0

#: A job runs in the child. It gets its arguments, its deadline and a function for interim reports.
Job = Callable[..., Any]


class SolverProcess:
    """Runs one job at a time. The process starts with the first job, and again after it was killed.

    With ``echo``, what it prints goes to our standard error.
    """

    def __init__(self, name: str, echo: bool = False) -> None:
        self._name, self._echo = name, echo
        self._process: subprocess.Popen[bytes] | None = None
        self._busy, self._life = threading.Lock(), threading.RLock()
        self._closed = False

    def call(
        self, job: Job, arguments: tuple[Any, ...], deadline: Deadline, report: Callable[[Any], object] | None
    ) -> Any:
        """Return what ``job`` returns, or None if it had to be killed for being late."""
        with self._busy:
            with self._life:
                if self._closed or deadline.expired():
                    return None
                try:
                    process = self._process or self._start()
                except OSError as error:
                    raise SolverError(f"{self._name} could not be started: {error}") from error
            # The child's monotonic clock is ours, so its start-up counts against the deadline too.
            message = pickled((job, arguments, deadline.end))
            threading.Thread(target=_send, args=(process.stdin, message), daemon=True).start()
            give_up = min(deadline.end + PART_GRACE_SECONDS, (deadline.whole or deadline).end + GRACE_SECONDS)
            interrupted = False
            while time.monotonic() < give_up:
                if deadline.stop.is_set() and not interrupted:
                    interrupted, give_up = True, time.monotonic() + GRACE_SECONDS
                    _interrupt_family(process.pid)
                try:
                    kind, content = self._replies.get(timeout=POLL_SECONDS)
                except queue.Empty:
                    continue
                if kind == "report":
                    if report:
                        report(content)
                elif kind == "return":
                    return content
                elif interrupted or self._closed:
                    break
                elif kind == "raise":
                    self._kill()
                    raise content
                else:
                    self._kill()
                    raise SolverError(f"{self._name} crashed (exit status {process.returncode})")
            self._kill()
            return None

    def close(self) -> None:
        """Kill the process and all that it started, for good."""
        with self._life:
            self._closed = True
            self._kill()

    def _start(self) -> subprocess.Popen[bytes]:
        self._scratch = tempfile.mkdtemp(prefix="mwsdsp-")
        environment = {
            "PYTHONPATH": os.pathsep.join(os.path.abspath(entry) for entry in sys.path),
            "OPENBLAS_NUM_THREADS": "1",
            **dict.fromkeys(("TMPDIR", "TEMP", "TMP"), self._scratch),
        }
        self._process = subprocess.Popen(
            [
                sys.executable,
                "-P",
                "-c",
                f"from {__name__} import serve; serve({self._name!r}, {os.getpid()})",
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=None if self._echo else subprocess.DEVNULL,
            env=os.environ | environment,
            start_new_session=True,
        )
        self._replies: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        threading.Thread(target=_relay, args=(self._process.stdout, self._replies), daemon=True).start()
        return self._process

    def _kill(self) -> None:
        with self._life:
            if (process := self._process) is None:
                return
            self._process = None
            family = _family(process.pid)
            process.kill()
            process.wait()
            _kill_all(family + _family(process.pid))
            with contextlib.suppress(OSError):
                assert process.stdin
                process.stdin.close()
            shutil.rmtree(self._scratch, ignore_errors=True)


def _send(pipe: IO[bytes], message: bytes) -> None:
    with contextlib.suppress(OSError, ValueError):  # The reader reports a dead child.
        pipe.write(message)
        pipe.flush()


def _relay(pipe: IO[bytes], messages: queue.SimpleQueue[Any]) -> None:
    with pipe, contextlib.suppress(EOFError, pickle.UnpicklingError):
        while True:
            messages.put(pickle.load(pipe))
    messages.put(("gone", None))


def _family(leader: int) -> list[psutil.Process]:
    """What ``leader`` started. Its session also holds the solvers whose parent has died."""
    if os.name != "posix":
        with contextlib.suppress(psutil.Error):
            return psutil.Process(leader).children(recursive=True)
        return []
    members = []
    for pid in psutil.pids():
        with contextlib.suppress(OSError, psutil.Error):
            if pid != leader and os.getsid(pid) == leader:
                members.append(psutil.Process(pid))
    return members


def _interrupt_family(leader: int) -> None:
    """Ask for the best solution so far, as Ctrl-C in a terminal would."""
    with contextlib.suppress(psutil.Error, ValueError):
        for process in (psutil.Process(leader), *_family(leader)):
            process.send_signal(signal.SIGINT)


def _kill_all(processes: list[psutil.Process]) -> None:
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()


def serve(name: str, parent: int) -> None:
    """The child's main loop."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What solvers print must not mix with the replies.
    stop = threading.Event()
    signal.signal(signal.SIGINT, lambda *_: stop.set())
    threading.Thread(target=_end_with_parent, args=(parent,), daemon=True).start()

    def reply(kind: str, content: Any) -> None:
        _send(replies, pickle.dumps((kind, content)))

    with contextlib.suppress(EOFError):
        while True:
            job, arguments, end = pickle.load(sys.stdin.buffer)
            try:
                reply("return", job(*arguments, Deadline(end, stop), lambda news: reply("report", news)))
            except MwsdspError as error:
                reply("raise", error)
            except Exception as error:
                cause = " ".join(str(error).split())[:300] or type(error).__name__
                reply("raise", SolverError(f"{name} failed: {cause}"))
    _leave()


def _end_with_parent(parent: int) -> None:
    while os.getppid() == parent if os.name == "posix" else psutil.pid_exists(parent):
        time.sleep(0.2)
    _leave()


def _leave() -> None:
    """Clean up after a parent that was killed."""
    _kill_all(_family(os.getpid()))
    shutil.rmtree(os.environ["TMPDIR"], ignore_errors=True)
    os._exit(0)
