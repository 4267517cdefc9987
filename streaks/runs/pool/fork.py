"""A worker that is a copy of the run's process, and so has its imports."""

import fcntl
import os
import signal
import sys
import traceback
from contextlib import suppress
from typing import IO

from streaks.runs.pool.process import serve

assert sys.platform == "linux"


class Fork:
    """It is used as a `subprocess.Popen` with pipes is."""

    def __init__(self, stderr: IO[bytes]) -> None:
        (its_input, tasks), (answers, its_output) = os.pipe(), os.pipe()
        self.stdin, self.stdout = os.fdopen(tasks, "wb"), os.fdopen(answers, "rb")
        self._status: int | None = None
        try:
            self._pid: int = os.fork()
            if self._pid == 0:
                _serve_on(its_input, its_output, stderr.fileno())
        finally:
            os.close(its_input)
            os.close(its_output)

    def poll(self) -> int | None:
        return self._reap(block=False)

    def wait(self) -> int:
        status = self._reap(block=True)
        assert status is not None
        return status

    def kill(self) -> None:
        if self._status is None:
            with suppress(ProcessLookupError):
                os.kill(self._pid, signal.SIGKILL)

    def _reap(self, block: bool) -> int | None:
        if self._status is None:
            try:
                pid, status = os.waitpid(self._pid, 0 if block else os.WNOHANG)
            except ChildProcessError:  # Whoever started the run had it ignore SIGCHLD.
                pid, status = self._pid, 0
            self._status = os.waitstatus_to_exitcode(status) if pid else None
        return self._status


def _serve_on(*standard_streams: int) -> None:
    """In the fork. It keeps none of the run's files, and never returns to the run's code."""
    try:
        # Where the run has a standard stream closed, one of these has taken its number.
        moved = [fcntl.fcntl(stream, fcntl.F_DUPFD, 3) for stream in standard_streams]
        for number, stream in enumerate(moved):
            os.dup2(stream, number)
        os.closerange(3, os.sysconf("SC_OPEN_MAX"))
        serve()
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)
