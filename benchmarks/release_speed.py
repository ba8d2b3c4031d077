"""Every filter, smoother and fit against the first release: its numbers, and its processor time.

Give words to take only the runs whose names hold one of them.
"""

import sys
from pathlib import Path

from harness import RELEASE, in_version

sys.path.insert(0, str(Path(__file__).parent.parent))

from recorded_runs import RUNS

# A run is repeated until each version has had this many seconds, since a short one is noisy.
SECONDS, FEWEST_ROUNDS, MOST_ROUNDS = 1.0, 1, 20
SLOWEST = 1.05

versions = [in_version("recorded_runs.py", commit) for commit in (RELEASE, None)]


def quickest(name, rounds):
    """Each version's seconds, taken in turns."""
    times = [[ask(name)["seconds"] for ask in versions] for _ in range(rounds)]
    return [min(each) for each in zip(*times, strict=True)]


names = [x for x in RUNS if any(word in x for word in sys.argv[1:] or [""])]
differing, slower = [], []
print(f"{'':44}{'release ms':>11}{'ratio':>7}")
for name in names:
    then, now = (ask(name) for ask in versions)  # this round compiles
    rounds = min(max(round(SECONDS / max(now["seconds"], 1e-3)), FEWEST_ROUNDS), MOST_ROUNDS)
    before, after = quickest(name, rounds)
    if after > SLOWEST * before:  # both get more rounds before noise is taken for a loss
        before, after = map(min, (before, after), quickest(name, 3 * rounds))
    changes = [kind for kind in ("digest", "warnings") if then[kind] != now[kind]]
    differing += [name] * bool(changes)
    slower += [name] * (after > SLOWEST * before)
    remark = f"  other {' and '.join(changes)}" if changes else ""
    print(f"{name:44}{1e3 * before:11.1f}{after / (before or 1):7.2f}{remark}", flush=True)
print(f"{len(names)} runs, of which {len(differing)} differ and {len(slower)} are over 5% slower")
sys.exit(bool(differing or slower))
