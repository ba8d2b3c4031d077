"""Generators from a user's seed. numpy's global generator is never touched."""

import numpy as np

from seqdiff.compiler.noise import Key
from seqdiff.errors import whole_number


def keys_from(seed: int | None, count: int) -> list[Key]:
    """Independent generators. With no seed they differ from run to run."""
    entropy = None if seed is None else whole_number("seed", seed, 0)
    return [
        child.generate_state(1, np.uint64).astype(np.uint64)
        for child in np.random.SeedSequence(entropy).spawn(count)
    ]
