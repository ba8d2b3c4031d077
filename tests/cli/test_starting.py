"""What a command loads and says before its work is done."""

import io
import os
import re
import subprocess
import sys

import pytest

from seqdiff.cli import terminal
from tests.support.feeds import wait_until

GBM = "filter sample:sp500 --end 1999-01-06 --model gbm --set mu=0 --set sigma=0.2"
NOT_NEEDED = {"arch", "matplotlib", "rich", "river", "scipy.stats", "seqdiff.filters.storvik"}


def run(line, **variables):
    """What a process of its own says on standard error, and the modules that it imports."""
    command = [sys.executable, "-X", "importtime", "-m", "seqdiff", *line.split()]
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    said = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    return said.stderr, set(re.findall(r"^import time:.*\| +(\S+)$", said.stderr, re.MULTILINE))


def test_help_loads_no_numerics():
    _, modules = run("filter --help")
    assert "seqdiff.cli" in modules
    assert not modules & {"llvmlite", "numpy"}


def test_a_second_run_compiles_nothing_and_loads_only_what_it_needs(tmp_path):
    assert "seqdiff: compiling" in run(GBM, SEQDIFF_CACHE=tmp_path)[0]
    said, modules = run(GBM, SEQDIFF_CACHE=tmp_path)
    assert "seqdiff: compiling" not in said
    assert "seqdiff.filters.base" in modules
    assert not modules & NOT_NEEDED


@pytest.mark.long
def test_a_compile_by_numba_alone_is_told_of(tmp_path):
    line = f"{GBM} --model logsv --set kappa=6 --set theta=-4 --set rho=0".replace(
        "--model gbm", ""
    )
    run(line)
    said, _ = run(line, NUMBA_CACHE_DIR=tmp_path)
    assert ("seqdiff: compiling" in said) == any(tmp_path.rglob("*.nbc"))


def test_progress_in_a_log():
    log = terminal.ProgressLog("sampling")
    assert log.line(15) == "still sampling after 15.0 s"
    log(10, 100)
    assert log.line(40) == "sampling: 10% after 40.0 s"
    log(30, 100)
    assert log.line(60) == "sampling: 30% after 1.0 min, about 1.2 min left"


def test_long_work_is_not_silent_off_a_terminal(monkeypatch):
    said = []
    monkeypatch.setattr(terminal, "_SECONDS_BETWEEN_PROGRESS", 0.01)
    monkeypatch.setattr(terminal, "remark", said.append)
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    with terminal.progress_bar("fitting"):
        wait_until(lambda: said)
    assert said[0].startswith("still fitting")
