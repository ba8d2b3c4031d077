"""Starts peers in environments of their own, and times everything in turns within one run."""

import json
import os
import subprocess
import sys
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
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    print(json.dumps(request), file=process.stdin, flush=True)

    def run(seed):
        print(seed, file=process.stdin, flush=True)
        return json.loads(process.stdout.readline())

    return run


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
