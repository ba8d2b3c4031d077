"""The bytes of a path or of standard input, unpacked and readable more than once."""

import bz2
import gzip
import lzma
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from shutil import copyfileobj
from typing import IO, Any

from streams.errors import ReadError, listing, quoted
from streams.files.limits import MAX_DOCUMENT_LENGTH, MAX_LINE_LENGTH, MAX_PACKING_DEPTH

Opener = Callable[[], AbstractContextManager[IO[bytes]]]

_SIGNATURES = {
    b"\x1f\x8b": "gzip",
    **{b"BZh%d" % level: "bzip2" for level in range(1, 10)},
    b"\xfd7zXZ": "xz",
    b"PK\x03\x04": "zip",
    b"PK\x05\x06": "zip",
    b"PAR1": "parquet",
}
_DECOMPRESSORS: dict[str, Callable[[IO[bytes]], Any]] = {
    "gzip": gzip.open,
    "bzip2": bz2.open,
    "xz": lzma.open,
}
_UNREADABLE_SIGNATURES = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook; save it as xlsx or CSV",
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it first",
    b"7z\xbc\xaf": "packed with 7-Zip; unpack it first",
    b"%PDF": "a PDF document; export the table as CSV",
}
_DATA_SUFFIXES = {".csv", ".tsv", ".jsonl", ".ndjson", ".parquet", ".xlsx", ".gz"}


@dataclass(frozen=True)
class Source:
    open: Opener
    container: str
    """One of text, parquet and xlsx."""
    compression: str | None
    name: str = ""
    """That of the file, or of its member in an archive."""


@contextmanager
def open_source(source: str | Path, member: str | None) -> Iterator[Source]:
    with rereadable(source) as name:
        path = Path(name).expanduser()
        yield _unpack(lambda: path.open("rb"), member, path.name)


@contextmanager
def rereadable(source: str | Path) -> Iterator[str | Path]:
    """The source, or a temporary copy of it if it is a pipe, which can be read only once."""
    path = Path(source).expanduser()
    if source != "-" and (path.is_file() or path.is_dir() or not path.exists()):
        yield source
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "input")
        if source == "-":
            _copy_pipe(sys.stdin.buffer, copy)
        else:
            with path.open("rb") as pipe:
                _copy_pipe(pipe, copy)
        try:
            yield copy
        except ReadError as error:
            raise ReadError(str(error).replace(str(copy), source_name(source))) from None


def is_file(source: str | Path) -> bool:
    return source != "-" and Path(source).expanduser().is_file()


def source_name(source: str | Path) -> str:
    return "standard input" if source == "-" else str(source)


@contextmanager
def naming_source(source: str | Path) -> Iterator[None]:
    name = source_name(source)
    try:
        yield
    except ReadError as error:
        raise ReadError(f"{name}: {error}") from None
    except (OSError, EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError) as error:
        if isinstance(error, OSError) and error.strerror:
            raise ReadError(f"{name}: {error.strerror.lower()}; check the path") from None
        raise ReadError(
            f"{name}: the file is damaged or cut short ({error}); fetch it again"
        ) from None


def _copy_pipe(pipe: IO[bytes], target: Path) -> None:
    head = pipe.read(4 * MAX_LINE_LENGTH + 8)  # over the limit in any encoding
    with target.open("wb") as copy:
        copy.write(head)
        # One endless line is going to be refused: it must not fill the disk first.
        if b"\n" in head or b"\r" in head or not is_text(head):
            copyfileobj(pipe, copy)
        elif head.startswith((b"{", b"[")):
            copy.write(pipe.read(4 * MAX_DOCUMENT_LENGTH))


def is_text(head: bytes) -> bool:
    return _container(head) == "text"


def _container(head: bytes) -> str:
    for signature, what in _UNREADABLE_SIGNATURES.items():
        if head.startswith(signature):
            raise ReadError(f"the file is {what}")
    return next((name for start, name in _SIGNATURES.items() if head.startswith(start)), "text")


def _unpack(opener: Opener, member: str | None, name: str) -> Source:
    layers: list[str] = []
    while len(layers) <= MAX_PACKING_DEPTH:
        with opener() as stream:
            container = _container(stream.read(8))
        if container == "zip":
            with opener() as stream, zipfile.ZipFile(stream) as archive:
                names = archive.namelist()
            if "xl/workbook.xml" in names:
                container = "xlsx"
            else:
                name = _choose_member(names, member)
                opener = partial(_open_member, opener, name)
        elif container in _DECOMPRESSORS:
            opener = partial(_open_compressed, opener, container)
        if container in ("text", "parquet", "xlsx"):
            return Source(opener, container, "+".join(layers) or None, PurePosixPath(name).name)
        layers.append(container)
    raise ReadError(f"the file is packed more than {MAX_PACKING_DEPTH} times over; unpack it first")


def _choose_member(names: list[str], wanted: str | None) -> str:
    if "mimetype" in names or "[Content_Types].xml" in names:
        raise ReadError("the file is an office document other than xlsx; save it as xlsx or CSV")
    paths = {name: PurePosixPath(name) for name in names if not name.endswith("/")}
    files = [name for name, path in paths.items() if not path.name.startswith(".")]
    if not files:
        raise ReadError("the zip archive is empty; check the download")
    chosen = [name for name in files if wanted in (name, paths[name].name)]
    # A lone workbook in an archive leaves the option free to name one of its sheets.
    if wanted and not chosen and not any(name.endswith(".xlsx") for name in files):
        raise ReadError(
            f"the zip archive has no {quoted(wanted)}; give --sheet one of {listing(files)}"
        )
    if not chosen:
        tables = [name for name in files if paths[name].suffix.lower() in _DATA_SUFFIXES]
        chosen = tables or files
    if len(chosen) > 1:
        raise ReadError(f"the zip archive holds {listing(chosen)}; choose one with --sheet")
    return chosen[0]


@contextmanager
def _open_compressed(opener: Opener, compression: str) -> Iterator[IO[bytes]]:
    with opener() as packed, _DECOMPRESSORS[compression](packed) as stream:
        yield stream


@contextmanager
def _open_member(opener: Opener, name: str) -> Iterator[IO[bytes]]:
    with opener() as packed, zipfile.ZipFile(packed) as archive:
        try:
            stream = archive.open(name)
        except RuntimeError:
            raise ReadError(
                "the zip archive needs a password or an unusual method; unpack it first"
            ) from None
        with stream:
            yield stream
