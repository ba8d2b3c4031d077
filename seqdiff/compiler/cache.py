"""Machine code for programs, kept in memory and on disk.

Each program has a file of its own, named by a digest of its operations, the compiler's source and
the processor. An edited model therefore cannot meet old code, and no entry can break another.
"""

import contextlib
import ctypes
import hashlib
import logging
import os
import tempfile
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
from llvmlite import binding as llvm

from seqdiff.compiler.emit import ENTRY, emit
from seqdiff.compiler.program import Program

Function = TypeVar("Function", bound=Callable[..., Any])

logger = logging.getLogger("seqdiff.compiler")

_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
_CHECKSUM_BYTES = 32
_lock = threading.Lock()
# The engine owns the memory that its function lies in.
_loaded: dict[str, tuple[Callable[[ctypes.c_void_p], None], Any]] = {}


def machine_code(program: Program) -> Callable[[ctypes.c_void_p], None]:
    with _lock:
        name = hashlib.sha256((_toolchain() + program.fingerprint()).encode()).hexdigest()[:40]
        if name not in _loaded:
            code = _fetch(name)
            if code is None:
                logger.info("compiling")
                code = _target().emit_object(_module(emit(program)))
                _keep(name, code)
            engine = llvm.create_mcjit_compiler(_module(""), _target())
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
            _loaded[name] = _SIGNATURE(engine.get_function_address(ENTRY)), engine
        return _loaded[name][0]


def assembly(program: Program) -> str:
    with _lock:
        target = _target()
        target.set_asm_verbosity(True)
        return str(target.emit_assembly(_module(emit(program))))


def sequential(function: Function) -> Function:
    """Compile with numba a kernel that cannot run lane by lane.

    numba notices edits to a kernel's own file only, so such a kernel calls no other file.
    """
    import numba

    options = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # nowhere to write a cache
        return cast(Function, numba.njit(**options)(function))


def _module(code: str) -> Any:
    module = llvm.parse_assembly(code)
    module.triple = llvm.get_process_triple()
    module.verify()
    return module


@cache
def _processor() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _target() -> Any:
    name, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(name, features, opt=2, jit=True)


@cache
def _toolchain() -> str:
    digest = hashlib.sha256(repr((llvmlite.__version__, _processor())).encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


def _folder() -> Path:
    if chosen := os.environ.get("SEQDIFF_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "seqdiff"


def _fetch(name: str) -> bytes | None:
    try:
        stored = (_folder() / name).read_bytes()
    except (OSError, RuntimeError):  # Path.home raises the second where there is no home
        return None
    checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return code if hashlib.sha256(code).digest() == checksum else None


def _keep(name: str, code: bytes) -> None:
    with contextlib.suppress(OSError, RuntimeError):
        _folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=_folder(), delete=False) as draft:
            draft.write(hashlib.sha256(code).digest() + code)
        Path(draft.name).replace(_folder() / name)
