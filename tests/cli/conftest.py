import io
from typing import NamedTuple

import pandas as pd
import pytest

from seqdiff.cli import main


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def rows(self):
        assert self.status == 0, self.err
        return pd.read_csv(io.StringIO(self.out), index_col="time")


@pytest.fixture
def seqdiff(capsys, tmp_path, monkeypatch):
    """Runs a command line in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        return Result(main(line.split()), *capsys.readouterr())

    return run
