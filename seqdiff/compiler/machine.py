"""What sequential kernels need and numba does not offer. Addresses are integers."""

import platform
from collections.abc import Callable, Sequence
from typing import Any

# The element type and the number of axes of an argument, where a single number has none.
ArgumentKind = tuple[Any, int]


class Instruction:
    """A function of integers whose code is `emit(ir, builder, *integers)`. Only kernels call it."""

    def __init__(self, emit: Callable[..., Any], returns: str = "int64") -> None:
        self._emit, self._returns = emit, returns

    def __call__(self, *integers: Any) -> int:
        raise TypeError("an instruction runs only inside a compiled kernel")

    def for_numba(self, **_: Any) -> Any:
        from llvmlite import ir
        from numba import extending, types

        count = self._emit.__code__.co_argcount - 2
        signature = getattr(types, self._returns)(*[types.int64] * count)

        def generate(context: Any, build: Any, _: Any, integers: Any) -> Any:
            result = self._emit(ir, build, *integers)
            return context.get_dummy_value() if self._returns == "void" else result

        by_count = [
            lambda context: (signature, generate),
            lambda context, first: (signature, generate),
            lambda context, first, second: (signature, generate),
        ]
        return extending.intrinsic(by_count[count])


def unpacker(kinds: Sequence[ArgumentKind]) -> Any:
    """For numba: from the address of a table, the arguments that its rows describe.

    Each row holds an address, and the lengths of the first axis and the last.
    """
    from numba import extending, types

    each = [types.Array(getattr(types, element.name), axes or 1, "C") for element, axes in kinds]
    wanted = types.Tuple([x if axes else x.dtype for x, (_, axes) in zip(each, kinds, strict=True)])

    def generate(context: Any, build: Any, _: Any, given: Any) -> Any:
        arguments, integer = [], context.get_value_type(types.int64)
        for row, (kind, (_, axes)) in enumerate(zip(each, kinds, strict=True)):
            cells = (
                build.gep(given[0], [integer(3 * row + i)], source_etype=integer) for i in range(3)
            )
            address, *shape = (build.load(cell, typ=integer) for cell in cells)
            data = build.inttoptr(address, context.get_value_type(types.CPointer(kind.dtype)))
            size = integer(kind.dtype.bitwidth // 8)
            strides = [build.mul(shape[1], size), size][-kind.ndim :]
            array = context.make_array(kind)(context, build)
            context.populate_array(
                array,
                data=data,
                shape=shape[-kind.ndim :],
                strides=strides,
                itemsize=size,
                meminfo=None,
            )
            element = context.get_data_type(kind.dtype)
            arguments.append(array._getvalue() if axes else build.load(data, typ=element))
        return context.make_tuple(build, wanted, arguments)

    return extending.intrinsic(lambda context, table: (wanted(table), generate))


def _cell(ir: Any, build: Any, address: Any, holding: Any = None) -> Any:
    """An opaque pointer. llvmlite's calls and atomic stores still ask one what it points to."""
    pointer = ir.PointerType()
    pointer.pointee = holding or address.type
    return build.inttoptr(address, pointer)


def _call(ir: Any, build: Any, function: Any, table: Any) -> None:
    argument = _cell(ir, build, table)
    kind = ir.FunctionType(ir.VoidType(), [argument.type])
    build.call(_cell(ir, build, function, kind), [argument])


def _pause(ir: Any, build: Any) -> None:
    if platform.machine().lower() in ("x86_64", "amd64"):
        kind = ir.FunctionType(ir.VoidType(), [])
        build.call(build.module.declare_intrinsic("llvm.x86.sse2.pause", fnty=kind), [])


call = Instruction(_call, "void")
pause = Instruction(_pause, "void")
# Atomic, and ordered: what a thread wrote before one of these is seen by a thread that sees it.
load = Instruction(lambda ir, b, at: b.load_atomic(_cell(ir, b, at), "acquire", 8, typ=at.type))
store = Instruction(lambda ir, b, at, x: b.store_atomic(x, _cell(ir, b, at), "release", 8), "void")
swap = Instruction(lambda ir, b, at, x: b.atomic_rmw("xchg", _cell(ir, b, at), x, "acq_rel"))
add = Instruction(lambda ir, b, at, x: b.atomic_rmw("add", _cell(ir, b, at), x, "acq_rel"))
