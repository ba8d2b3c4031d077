"""A table that finds an object again for as long as something else keeps it alive."""

import os
import threading
from collections.abc import Hashable
from typing import Generic, TypeVar
from weakref import ref

Referent = TypeVar("Referent")


def fork_safe_lock() -> "threading.RLock":
    """A fork waits for it, since the thread that holds it would not be there to let go."""
    lock = threading.RLock()
    if hasattr(os, "register_at_fork"):
        release = lock.release
        os.register_at_fork(before=lock.acquire, after_in_parent=release, after_in_child=release)
    return lock


class WeakTable(Generic[Referent]):
    """It sweeps out dead entries in bulk, at a fraction of a `WeakValueDictionary`'s cost."""

    def __init__(self) -> None:
        self._entries: dict[Hashable, ref[Referent]] = {}
        self._sweep_at = 0
        self._lock = fork_safe_lock()

    def get(self, key: Hashable) -> Referent | None:
        entry = self._entries.get(key)
        return None if entry is None else entry()

    def put(self, key: Hashable, value: Referent) -> Referent:
        """Returns what the table then holds, which another thread may have put there first."""
        with self._lock:
            if (earlier := self.get(key)) is not None:
                return earlier
            if len(self._entries) > self._sweep_at:
                self._entries = {k: x for k, x in self._entries.items() if x() is not None}
                self._sweep_at = 2 * len(self._entries) + 20_000
            self._entries[key] = ref(value)
        return value
