"""Arrays on the stack whose size is part of their type.

A step that is handed such arrays is compiled for that size: its loops unroll, and the elements of a small filter end
up in registers. The same steps take ordinary arrays, at about the speed of ordinary loops.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model
from numba.np.arrayobj import populate_array
from numpy.typing import NDArray

Array = NDArray[np.float64]

Length = int | tuple[int, ...]
"""A constant; or a tuple that long, which lets a kernel's caller choose the size that it is compiled for."""

MAX_SIZE = 32
"""The most states or measurements that a step takes in ordinary arrays, since its workspace is on the stack."""


class _Fixed(types.Array):  # type: ignore[misc]
    """A float64 array of known shape. What numba derives from it, such as a row, is an ordinary array."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        super().__init__(types.float64, len(shape), "C", name=f"fixed{shape}")

    @property
    def key(self) -> tuple[int, ...]:
        return self.shape

    @property
    def mangling_args(self) -> tuple[str, tuple[int, ...]]:
        return "Fixed", self.shape


register_model(_Fixed)(models.ArrayModel)


def _allocate(context: Any, builder: Any, array_type: Any, shape: list[Any], capacity: int) -> Any:
    """Uninitialised room for `capacity` floats in the calling function's frame, seen as an array of `shape`."""
    with builder.goto_entry_block():
        data = builder.alloca(context.get_data_type(types.float64), size=capacity)
    item_bytes = context.get_constant(types.intp, 8)
    strides = [builder.mul(length, item_bytes) for length in shape[1:]] + [item_bytes]
    array = context.make_array(array_type)(context, builder)
    return populate_array(array, data=data, shape=shape, strides=strides, itemsize=item_bytes, meminfo=None)


def _zeros(*lengths: Any) -> tuple[Any, Callable[..., Any]] | None:
    if not all(isinstance(length, types.IntegerLiteral | types.BaseTuple) for length in lengths):
        return None
    array_type = _Fixed(tuple(len(n) if isinstance(n, types.BaseTuple) else n.literal_value for n in lengths))

    def generate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        count = math.prod(array_type.shape)
        shape = [context.get_constant(types.intp, length) for length in array_type.shape]
        array = _allocate(context, builder, array_type, shape, count)
        cgutils.memset(builder, array.data, context.get_constant(types.intp, 8 * count), 0)
        return array._getvalue()

    return array_type(*lengths), generate


def _workspace(*likes: Any) -> tuple[Any, Callable[..., Any]]:
    fixed = all(isinstance(like, _Fixed) for like in likes)
    bounds = tuple(like.shape[0] if isinstance(like, _Fixed) else MAX_SIZE for like in likes)
    array_type = _Fixed(bounds) if fixed else types.Array(types.float64, len(likes), "C")

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        shape = [_length(context, builder, like, value) for like, value in zip(likes, arguments, strict=True)]
        for length, bound in zip(shape, bounds, strict=True):
            with cgutils.if_unlikely(builder, builder.icmp_signed(">", length, length.type(bound))):
                context.call_conv.return_user_exc(builder, ValueError, (f"A filter takes at most {MAX_SIZE} states.",))
        return _allocate(context, builder, array_type, shape, math.prod(bounds))._getvalue()

    return array_type(*likes), generate


def _length(context: Any, builder: Any, array_type: Any, value: Any) -> Any:
    if isinstance(array_type, _Fixed):
        return context.get_constant(types.intp, array_type.shape[0])
    return builder.extract_value(context.make_array(array_type)(context, builder, value).shape, 0)


if TYPE_CHECKING:

    def vector(length: Length) -> Array: ...
    def matrix(rows: Length, columns: Length) -> Array: ...
    def work_vector(like: Array) -> Array: ...
    def work_matrix(rows_like: Array, columns_like: Array) -> Array: ...
    def size(array: Array) -> int: ...

else:

    @intrinsic(prefer_literal=True)
    def vector(_context, length):
        """Zeros, of a constant length. They live until the function that asked returns: never return them."""
        return _zeros(length)

    @intrinsic(prefer_literal=True)
    def matrix(_context, rows, columns):
        """As `vector`, in two dimensions."""
        return _zeros(rows, columns)

    @intrinsic
    def work_vector(_context, like):
        """Uninitialised workspace as long as `like`."""
        return _workspace(like)

    @intrinsic
    def work_matrix(_context, rows_like, columns_like):
        """Uninitialised workspace of len(rows_like) x len(columns_like)."""
        return _workspace(rows_like, columns_like)

    @intrinsic
    def size(_context, array):
        """len(array), as a constant where the type knows it."""
        return types.intp(array), lambda context, builder, _, arguments: _length(context, builder, array, arguments[0])
