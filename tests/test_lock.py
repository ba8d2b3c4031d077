import subprocess
import sys

import pytest

import seqdiff as sd
from seqdiff.storage.lock import locked

HOLD = """
import pathlib, sys
from seqdiff.storage.lock import locked
with locked(pathlib.Path(sys.argv[1])):
    print("held", flush=True)
    sys.stdin.read()
"""


def test_a_lock_keeps_out_only_its_own_file_and_leaves_nothing(tmp_path):
    with locked(tmp_path / "a"), locked(tmp_path / "b"):
        for _ in range(2):  # a refusal must not free it
            with pytest.raises(sd.InputError, match="another run"), locked(tmp_path / "x/../a"):
                pass
    with pytest.raises(KeyError), locked(tmp_path / "a"):
        raise KeyError
    assert not list(tmp_path.iterdir())


def test_another_process_holds_it_until_it_is_killed(tmp_path):
    command = [sys.executable, "-c", HOLD, tmp_path / "a"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        assert other.stdout.readline().strip() == b"held"
        with pytest.raises(sd.InputError, match="another run"), locked(tmp_path / "a"):
            pass
        other.kill()
    with locked(tmp_path / "a"):
        assert [path.name for path in tmp_path.iterdir()] == [".a.lock"]
