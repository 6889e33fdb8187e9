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

from mwsdsp.backends.pickling import pickle_snapshot
from mwsdsp.errors import MwsdspError, SolverError
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.phrases import on_one_line

#: The interval at which a call that waits for the child looks at the clock and the stop switch.
POLL_SECONDS = 0.02

#: The interval at which the child checks that its parent is still alive.
PARENT_POLL_SECONDS = 0.2

#: How long a solver may take to hand in its answer after the run's time is up, and after its own part
#: of that time. The second is longer because a killed worker has to start again.
GRACE_SECONDS = 0.6
PART_GRACE_SECONDS = 3.0

#: An error quotes at most this many characters of what a job raised.
MAX_CAUSE_LENGTH = 300

#: The file descriptors of standard output and standard error.
STDOUT = 1
STDERR = 2

#: A job runs in the child. It gets its arguments, its deadline and a function for interim reports.
Job = Callable[..., Any]


class SolverProcess:
    """A child process that runs one job at a time.

    It starts with the first job, and again after it was killed. With ``echo``, what it prints goes to our
    standard error. Each of its replies is a kind, which is ``report``, ``return`` or ``raise``, and a
    content. The kind ``gone`` says that the child has died.
    """

    def __init__(self, name: str, echo: bool = False) -> None:
        self._name = name
        self._echo = echo
        self._process: subprocess.Popen[bytes] | None = None
        self._job_lock = threading.Lock()
        self._process_lock = threading.RLock()
        self._is_closed = False

    def call(
        self, job: Job, arguments: tuple[Any, ...], deadline: Deadline, report: Callable[[Any], object] | None
    ) -> Any:
        """Return what ``job`` returns, or None if it had to be killed for being late."""
        with self._job_lock:
            with self._process_lock:
                if self._is_closed or deadline.expired():
                    return None
                try:
                    process = self._process or self._start()
                except OSError as error:
                    raise SolverError(f"{self._name} could not be started: {error}") from error
            # The child's monotonic clock is ours, so its start-up counts against the deadline too.
            request = pickle_snapshot((job, arguments, deadline.end))
            threading.Thread(target=_send, args=(process.stdin, request), daemon=True).start()
            return self._await_answer(process, deadline, report)

    def _await_answer(
        self, process: subprocess.Popen[bytes], deadline: Deadline, report: Callable[[Any], object] | None
    ) -> Any:
        """Pass on the job's reports until it returns. Kill the process if it ends in any other way."""
        overall = deadline.overall or deadline
        kill_time = min(deadline.end + PART_GRACE_SECONDS, overall.end + GRACE_SECONDS)
        is_interrupted = False
        while time.monotonic() < kill_time:
            if deadline.stop.is_set() and not is_interrupted:
                is_interrupted = True
                kill_time = time.monotonic() + GRACE_SECONDS
                _interrupt_with_descendants(process.pid)
            try:
                kind, content = self._replies.get(timeout=POLL_SECONDS)
            except queue.Empty:
                continue
            if kind == "return":
                return content
            if kind == "report":
                if report:
                    report(content)
                continue
            if is_interrupted or self._is_closed:
                break  # We caused this failure ourselves.
            self._kill()
            if kind == "raise":
                raise content
            raise SolverError(f"{self._name} crashed (exit status {process.returncode})")
        self._kill()
        return None

    def close(self) -> None:
        """Kill the process and all that it started, for good."""
        with self._process_lock:
            self._is_closed = True
            self._kill()

    def _start(self) -> subprocess.Popen[bytes]:
        """Start the child in a session of its own, with a scratch folder for its temporary files."""
        self._scratch_folder = tempfile.mkdtemp(prefix="mwsdsp-")
        environment = {
            "PYTHONPATH": os.pathsep.join(os.path.abspath(entry) for entry in sys.path),
            "OPENBLAS_NUM_THREADS": "1",
            "TMPDIR": self._scratch_folder,
            "TEMP": self._scratch_folder,
            "TMP": self._scratch_folder,
        }
        program = f"from {__name__} import serve; serve({self._name!r}, {os.getpid()})"
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", program],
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
        """Kill the child and its descendants, and remove its scratch folder."""
        with self._process_lock:
            process = self._process
            if process is None:
                return
            self._process = None
            descendants = _descendants(process.pid)
            process.kill()
            process.wait()
            # The child may have started another solver just before it died.
            _kill_all(descendants + _descendants(process.pid))
            with contextlib.suppress(OSError):
                assert process.stdin
                process.stdin.close()
            shutil.rmtree(self._scratch_folder, ignore_errors=True)


def _send(pipe: IO[bytes], message: bytes) -> None:
    with contextlib.suppress(OSError, ValueError):  # The reader reports a dead child.
        pipe.write(message)
        pipe.flush()


def _relay(pipe: IO[bytes], replies: queue.SimpleQueue[Any]) -> None:
    """Put each reply of the child in the queue, until the pipe closes."""
    with pipe, contextlib.suppress(EOFError, pickle.UnpicklingError):
        while True:
            replies.put(pickle.load(pipe))
    replies.put(("gone", None))


def _descendants(leader: int) -> list[psutil.Process]:
    """Return the processes that ``leader`` started. Its session also holds those whose parent has died."""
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


def _interrupt_with_descendants(leader: int) -> None:
    """Ask for the best solution so far, as Ctrl-C in a terminal would."""
    with contextlib.suppress(psutil.Error, ValueError):
        for process in (psutil.Process(leader), *_descendants(leader)):
            process.send_signal(signal.SIGINT)


def _kill_all(processes: list[psutil.Process]) -> None:
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()


def serve(name: str, parent: int) -> None:
    """Run the jobs that arrive on standard input until it closes. This is the child's main loop."""
    replies = os.fdopen(os.dup(STDOUT), "wb")
    os.dup2(STDERR, STDOUT)  # What solvers print must not mix with the replies.
    stop = threading.Event()
    signal.signal(signal.SIGINT, lambda *_: stop.set())
    threading.Thread(target=_exit_with_parent, args=(parent,), daemon=True).start()

    def reply(kind: str, content: Any) -> None:
        _send(replies, pickle.dumps((kind, content)))

    def report(content: Any) -> None:
        reply("report", content)

    with contextlib.suppress(EOFError):
        while True:
            job, arguments, end = pickle.load(sys.stdin.buffer)
            try:
                reply("return", job(*arguments, Deadline(end, stop), report))
            except MwsdspError as error:
                reply("raise", error)
            except Exception as error:
                cause = on_one_line(error)[:MAX_CAUSE_LENGTH] or type(error).__name__
                reply("raise", SolverError(f"{name} failed: {cause}"))
    _clean_up_and_exit()


def _is_parent_alive(parent: int) -> bool:
    if os.name == "posix":
        return os.getppid() == parent
    return psutil.pid_exists(parent)


def _exit_with_parent(parent: int) -> None:
    while _is_parent_alive(parent):
        time.sleep(PARENT_POLL_SECONDS)
    _clean_up_and_exit()


def _clean_up_and_exit() -> None:
    """End the child, and do the cleaning up that a parent which was killed cannot do."""
    _kill_all(_descendants(os.getpid()))
    shutil.rmtree(os.environ["TMPDIR"], ignore_errors=True)
    os._exit(0)
