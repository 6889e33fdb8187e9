"""Starting solvers' processes from a fork server, since importing Pyomo takes longer than most tests."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from types import SimpleNamespace

CONTEXT = multiprocessing.get_context("forkserver")
IMPORTED = [
    "forked_workers",
    "minizinc",
    "scipy.sparse",
    "mwsdsp.backends.highs",
    "mwsdsp.backends.minizinc_solvers",
    "mwsdsp.backends.pyomo_solvers",
    "mwsdsp.backends.roles",
]
CONTEXT.set_forkserver_preload(IMPORTED)


def _run(code, requests, replies, environment):
    os.setsid()
    os.environ.clear()
    os.environ.update(environment)
    tempfile.tempdir = None
    for number, source in enumerate([requests.fileno(), replies.fileno(), os.open(os.devnull, os.O_WRONLY)]):
        os.dup2(source, number)
    sys.stdin = os.fdopen(0, closefd=False)
    exec(f"{code.rpartition(',')[0]}, {os.getppid()})")  # It ends with the server, its real parent.


class Forked:
    """As much of `subprocess.Popen` as a worker uses."""

    def __init__(self, command, env, **_):
        (requests, stdin), (stdout, replies) = CONTEXT.Pipe(False), CONTEXT.Pipe(False)
        self._process = CONTEXT.Process(target=_run, args=(command[-1], requests, replies, env))
        self._process.start()
        self.pid, self.kill, self.wait = self._process.pid, self._process.kill, self._process.join
        self.stdin = os.fdopen(os.dup(stdin.fileno()), "wb")
        self.stdout = os.fdopen(os.dup(stdout.fileno()), "rb")
        for end in (requests, stdin, stdout, replies):
            end.close()

    @property
    def returncode(self):
        return self._process.exitcode


def _popen(command, **settings):
    """A worker whose output is shown needs this process's standard error, so it starts as usual.

    So does CP-SAT's, since the server has loaded highspy.
    """
    if "'cp-sat'" in command[-1]:
        return subprocess.Popen(command, **settings)
    return (Forked if settings["stderr"] else subprocess.Popen)(command, **settings)


SUBPROCESS = SimpleNamespace(**{**vars(subprocess), "Popen": _popen})
