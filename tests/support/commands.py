"""Commands in processes of their own, forked so that they need import and compile nothing."""

import multiprocessing
import os
import signal
import sys
import traceback
from contextlib import contextmanager
from pathlib import Path

from seqdiff.cli import main
from seqdiff.live.symbol import SymbolFilter
from tests.support.feeds import PATIENCE, wait_until


@contextmanager
def running(line, prepare=lambda: None, stdin=None, stdout=None, stderr=None):
    """The streams are descriptors. By default, standard error goes to the file `errors`."""

    def run():
        with Path("errors").open("a") as errors:
            sys.stdin = sys.stdin if stdin is None else os.fdopen(stdin)
            sys.stdout = errors if stdout is None else os.fdopen(os.dup(stdout), "w")
            sys.stderr = errors if stderr is None else os.fdopen(os.dup(stderr), "w")
            errors.reconfigure(line_buffering=True)
            prepare()
            try:
                status = main(line.split())
            except SystemExit as stop:
                status = stop.code
            except BaseException:
                traceback.print_exc()
                status = 1
            sys.stderr.flush()
        os._exit(status)

    process = multiprocessing.get_context("fork").Process(target=run)
    process.start()
    try:
        yield process
    finally:
        process.kill()
        process.join()


def status_of(process, after=None):
    """How a process ends, perhaps after a signal."""
    if after is not None:
        os.kill(process.pid, after)
    process.join(4 * PATIENCE)
    return process.exitcode


def signal_at(rows, calls=0, number=signal.SIGKILL):
    """A `prepare` that signals the process some calls and returns after it has made some rows."""

    def count_call(*_):
        nonlocal calls
        if (calls := calls - 1) < 0:
            sys.setprofile(None)
            os.kill(os.getpid(), number)

    def take(self, *tick, plain=SymbolFilter.take):
        nonlocal rows
        row = plain(self, *tick)
        if (rows := rows - 1) == 0:
            sys.setprofile(count_call)
        return row

    return lambda: setattr(SymbolFilter, "take", take)


def wait_for_rows(name, count):
    path = Path(name)
    wait_until(lambda: path.exists() and path.read_bytes().count(b"\n") > count)
