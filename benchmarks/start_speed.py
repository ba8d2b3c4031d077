"""Time from the start of `seqdiff filter` to its first row, against importing numba and pandas."""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from harness import LOGSV, fastest_of

import seqdiff as sd

ROUNDS, WANTED = int(next(iter(sys.argv[1:]), 5)), 2
MODELS = {
    "logsv": ["--model", "logsv", *(f"--set={name}={x}" for name, x in LOGSV.items())],
    "svj": ["--params", Path(__file__).parents[1] / "examples" / "svj.json"],
}
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # bytecode is part of a warm cache


def until_line(number, arguments, piped):
    """Runs Python, with a file on its standard input, until it has printed this many lines."""

    def run(_):
        with piped.open() as stdin:
            streams = {"stdin": stdin, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
            start = time.perf_counter()
            with subprocess.Popen([sys.executable, *arguments], **streams) as process:
                lines = [process.stdout.readline() for _ in range(number)]
                seconds = time.perf_counter() - start
                process.kill()
                assert all(lines), process.stderr.read().decode()
        return {"seconds": seconds}

    return run


with TemporaryDirectory() as folder:
    sd.sample("sp500").to_csv(file := Path(folder, "prices.csv"))
    # The time that Python takes to exit is left out of both sides.
    contenders = {"imports": until_line(1, ["-c", "import numba, pandas; print(flush=True)"], file)}
    for model, options in MODELS.items():
        for name, source in {"a file": file, "sample:sp500": "sample:sp500", "a pipe": "-"}.items():
            command = ["-m", "seqdiff", "filter", source, *options]
            contenders[f"{model} on {name}"] = until_line(2, command, file)
    seconds = {name: x["seconds"] for name, x in fastest_of(contenders, ROUNDS).items()}

imports = seconds.pop("imports")
print(f"importing numba and pandas: {imports:.2f} s")
for name, taken in seconds.items():
    print(
        f"{name}: first row in {taken:.2f} s, {taken / imports:.2f} times that (wanted: {WANTED})"
    )
sys.exit(0 if max(seconds.values()) <= WANTED * imports else 1)
