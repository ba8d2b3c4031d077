import pytest

from streams import ReadError, ReadOptions, read_series


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file whose name says nothing of its format."""

    def write(content):
        path = tmp_path / "input"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(write):
    return lambda content, **options: read_series(write(content), ReadOptions(**options))


@pytest.fixture
def refusal(read):
    """The message with which the content is refused."""

    def refusal(content, **options):
        with pytest.raises(ReadError) as caught:
            read(content, **options)
        return str(caught.value)

    return refusal


@pytest.fixture
def small_batches(monkeypatch):
    """Batches of 100 rows, so that a small file crosses their edges."""
    monkeypatch.setattr("streams.files.table._CELLS_IN_BATCH", 1)
