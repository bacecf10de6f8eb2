"""Several float32 values as one, for Numba kernels.

Numba vectorises a plain loop by itself. But it cannot keep a block of sums in the processor's
registers, or read a row of a table in one step. LLVM maps these values to whatever registers the
processor has. Their `width` must be a constant, and nothing checks bounds.

Numba's cache notices only changes to a kernel's own file: delete `__pycache__` after editing this.
"""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils


class Lanes(types.Type):
    def __init__(self, width: int) -> None:
        self.vector = ir.VectorType(ir.FloatType(), width)
        super().__init__(f"Lanes{width}")


@extending.register_model(Lanes)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, kind.vector)


def _instruction(define: Callable[..., Any]) -> Callable[..., Any]:
    """From the types of the arguments, `define` gives a signature and what emits the code."""
    return extending.intrinsic(prefer_literal=True)(define)


def _item(
    context: Any,
    builder: Any,
    kind: Any,
    matrix: Any,
    row: Any,
    column: Any,
    dtype: Any = types.float32,
) -> Any:
    """The address of `matrix[row, column]`."""
    assert (kind.dtype, kind.ndim, kind.layout) == (dtype, 2, "C"), kind
    array = context.make_array(kind)(context, builder, matrix)
    return cgutils.get_item_pointer(context, builder, kind, array, (row, column))


def _loaded(builder: Any, address: Any, lanes: Lanes) -> Any:
    return builder.load(builder.bitcast(address, lanes.vector.as_pointer()), align=4)


@_instruction
def zeros(_: Any, width: Any) -> Any:
    lanes = Lanes(width.literal_value)
    return lanes(width), lambda *_: lanes.vector(None)


@_instruction
def load(_: Any, matrix: Any, row: Any, column: Any, width: Any) -> Any:
    """`matrix[row, column : column + width]`"""
    lanes = Lanes(width.literal_value)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _loaded(builder, _item(context, builder, matrix, *arguments[:3]), lanes)

    return lanes(matrix, types.intp, types.intp, width), emit


@_instruction
def store(_: Any, matrix: Any, row: Any, column: Any, values: Any) -> Any:
    """`matrix[row, column : column + width] = values`"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _item(context, builder, matrix, *arguments[:3])
        builder.store(arguments[3], builder.bitcast(address, values.vector.as_pointer()), align=4)

    return types.none(matrix, types.intp, types.intp, values), emit


@_instruction
def four_columns(_: Any, matrix: Any, rows: Any, j: Any, i: Any, column: Any) -> Any:
    """`matrix[rows[j, i : i + 8], column : column + 4].T`"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table, j, i = arguments[1:4]
        first, index_type = _item(context, builder, rows, table, j, i, types.uint32), j.type

        def row(n: int) -> Any:
            index = builder.load(builder.gep(first, [index_type(n)]))
            place = builder.zext(index, index_type), arguments[4]
            return _loaded(builder, _item(context, builder, matrix, arguments[0], *place), Lanes(4))

        # Two rounds of interleaving transpose a square of four, in both halves at once.
        low, high = (0, 8, 1, 9, 4, 12, 5, 13), (2, 10, 3, 11, 6, 14, 7, 15)
        parts = [_shuffled(builder, row(i), row(i + 4), range(8)) for i in range(4)]
        for _ in range(2):
            pairs = parts[::2], parts[1::2]
            parts = [_shuffled(builder, a, b, half) for a, b in pairs for half in (low, high)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(Lanes(8), 4)(matrix, rows, *[types.intp] * 3), emit


@_instruction
def plus_times(_: Any, total: Any, factor: Any, values: Any) -> Any:
    """`total + factor * values`. The factor may be a single number."""
    is_single = not isinstance(factor, Lanes)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        each = arguments[1]
        if is_single:
            first = builder.insert_element(total.vector(None), each, ir.IntType(32)(0))
            each = _shuffled(builder, first, first, [0] * total.vector.count)
        product = builder.fmul(each, arguments[2], flags=["fast"])
        return builder.fadd(arguments[0], product, flags=["fast"])

    return total(total, types.float32 if is_single else factor, values), emit


def _shuffled(builder: Any, first: Any, second: Any, picked: Sequence[int]) -> Any:
    """Some of the values of both, which are counted through."""
    mask = ir.VectorType(ir.IntType(32), len(picked))(list(picked))
    return builder.shuffle_vector(first, second, mask)
