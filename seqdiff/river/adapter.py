"""What river asks of every estimator."""

from collections.abc import Iterator
from typing import Any

import cloudpickle
from river import base


class Adapter(base.Estimator):
    @property
    def _raw_memory_usage(self) -> int:
        """The size of the state. river's own count would walk on into the shared compiler."""
        return len(cloudpickle.dumps(self))

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        yield {"dt": 1 / 252, "particles": 64}
