"""A peer runs in an environment of its own, and answers one timed request for each input line."""

import json
import sys
import time


def serve(prepare):
    """`prepare(request)` returns a function of a seed, which is what gets timed."""
    run = prepare(json.loads(sys.stdin.readline()))
    for line in sys.stdin:
        start = time.perf_counter()
        result = run(int(line))
        print(json.dumps({"seconds": time.perf_counter() - start, **result}), flush=True)
