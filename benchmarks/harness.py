"""Starts peers in environments of their own, and times everything in turns within one run."""

import io
import json
import os
import subprocess
import sys
import tarfile
import time
from pathlib import Path
from unittest import mock

HERE = Path(__file__).parent
ENVIRONMENTS = Path(os.environ.get("SEQDIFF_PEERS", HERE.parent / "build" / "peers"))
# `particles` needs numpy 1 and JAX needs numpy 2.
PACKAGES = {
    "particles": ["particles"],
    "jax": ["jax", "numpyro", "smcx"],
    "pymle": ["pymle-diffusion"],
}
RELEASE = "5d5ccd7"
LOGSV = {"mu": 0.05, "kappa": 6, "theta": -3.8, "sigma": 3.5, "rho": -0.7}


def threads(count):
    """Within this, a new filter has so many threads. None leaves that to the machine."""
    return mock.patch.dict(os.environ, {"SEQDIFF_THREADS": str(count)} if count else {})


def python_with(environment):
    folder = ENVIRONMENTS / environment
    python, ready = folder / "bin" / "python", folder / "ready"
    if not ready.exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "-q", *PACKAGES[environment]], check=True)
        ready.touch()
    return python


def peer(environment, script, request):
    """A function from a seed to the peer's result, with the seconds that it measured itself."""
    command = [python_with(environment), HERE / "peers" / script]
    return _asking(command, opening=json.dumps(request))


def timed(function):
    def run(seed):
        start = time.perf_counter()
        result = function(seed)
        return {"seconds": time.perf_counter() - start, **result}

    return run


def fastest_of(contenders, rounds):
    """Each one's quickest round, after a first round that is thrown away for compiling."""
    results = [{name: run(seed) for name, run in contenders.items()} for seed in range(rounds + 1)]
    return {
        name: min((result[name] for result in results[1:]), key=lambda x: x["seconds"])
        for name in contenders
    }


def in_version(script, commit=None):
    """A function from a line of text to the answer of a script, on one thread.

    The script imports seqdiff as it was at `commit`, or with none, as it is now.
    """
    root = HERE.parent if commit is None else ENVIRONMENTS / commit
    if not root.exists():
        archive = subprocess.check_output(["git", "archive", commit], cwd=HERE.parent)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(root, filter="data")
    settings = os.environ | {"PYTHONPATH": str(root), "SEQDIFF_THREADS": "1"}
    return _asking([sys.executable, HERE / script], settings | {"OPENBLAS_NUM_THREADS": "1"})


def _asking(command, settings=None, opening=None):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    process = subprocess.Popen(command, env=settings, text=True, **pipes)
    if opening is not None:
        print(opening, file=process.stdin, flush=True)

    def ask(line):
        print(line, file=process.stdin, flush=True)
        return json.loads(process.stdout.readline())

    return ask
