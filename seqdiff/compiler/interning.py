"""A table that finds an object again for as long as something else keeps it alive."""

import threading
from collections.abc import Hashable
from typing import Generic, TypeVar
from weakref import ref

Value = TypeVar("Value")


class WeakTable(Generic[Value]):
    """It sweeps out dead entries in bulk, at a fraction of a `WeakValueDictionary`'s cost."""

    def __init__(self) -> None:
        self._entries: dict[Hashable, ref[Value]] = {}
        self._sweep_at = 0
        self._lock = threading.RLock()

    def get(self, key: Hashable) -> Value | None:
        entry = self._entries.get(key)
        return None if entry is None else entry()

    def put(self, key: Hashable, value: Value) -> Value:
        with self._lock:
            if len(self._entries) > self._sweep_at:
                self._entries = {k: x for k, x in self._entries.items() if x() is not None}
                self._sweep_at = 2 * len(self._entries) + 20_000
            self._entries[key] = ref(value)
        return value
