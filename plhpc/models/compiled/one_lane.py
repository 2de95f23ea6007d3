"""Reading and writing a single lane, for the rare step that cannot be taken by all at once."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from plhpc.models.compiled.lanes import lanes_type


@intrinsic
def lane(typing: Any, values: Any, index: Any) -> Any:
    """The number in one lane."""
    signature = types.float64(values, types.int64)
    return signature, lambda context, builder, _, args: builder.extract_element(*args)


@intrinsic
def with_lane(typing: Any, values: Any, index: Any, number: Any) -> Any:
    """The same values, but for this number in one lane."""
    signature = lanes_type(values, types.int64, types.float64)
    return signature, lambda context, builder, _, args: builder.insert_element(
        args[0], args[2], args[1]
    )
