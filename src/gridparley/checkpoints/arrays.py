"""Arrays, pandas tables and pandapower nets as parts, for `kinds`."""

import sys
from typing import Any

import numpy as np

from gridparley.checkpoints.classes import CheckpointError

Parts = list[Any]


def dtype_of(name: str) -> Any:
    """Bytes from a file must never be taken for pointers."""
    if (dtype := np.dtype(name)).kind not in "biufcmMSU":
        raise CheckpointError(f"an array of type {dtype}")
    return dtype


def _is_compact(array: Any) -> bool:
    return bool(array.flags.forc or np.may_share_memory(array.ravel("K"), array))


def _owner(array: Any) -> Any:
    while isinstance(array.base, np.ndarray):
        array = array.base
    return array


def array_parts(array: Any) -> Parts:
    """Views stay views, and strides are kept: the order of a sum's terms depends on them."""
    dtype_of(array.dtype.str)
    owner, offset = _owner(array), 0
    if owner is not array and array.size and _is_compact(owner):
        offset = array.ctypes.data - owner.ctypes.data
    else:
        owner = array = array if _is_compact(array) else array.copy("K")
    layout = (array.dtype.str, array.shape, array.strides, offset)
    if owner is not array:
        return [(*layout, owner)]
    return [(*layout, array.nbytes), array.ravel("K").tobytes()]


def make_array(head: tuple[Any, ...]) -> Any:
    dtype, shape, strides, offset, memory = head
    if isinstance(memory, int):
        buffer = np.zeros(memory, np.uint8)
    else:
        dtype_of(memory.dtype.str)
        buffer = memory.ravel("K")
    return np.ndarray(shape, dtype_of(dtype), buffer, offset, strides)


def fill_array(array: Any, parts: Parts) -> None:
    dtype = dtype_of(array.dtype.str)
    for content in parts:
        array.ravel("K")[:] = np.frombuffer(content, dtype)


def fill_objects(array: Any, parts: Parts) -> None:
    for at, each in zip(np.ndindex(array.shape), parts, strict=True):
        array[at] = each


def _column(series: Any) -> tuple[str, Any]:
    if str(series.dtype) == "category" or getattr(series, "nlevels", 1) > 1:
        raise CheckpointError("a pandas table with categories or several levels")
    is_numpy = isinstance(series.dtype, np.dtype)
    values = series.to_numpy(copy=True) if is_numpy else series.to_numpy(object, na_value=None)
    return str(series.dtype), values


def frame_parts(frame: Any) -> Parts:
    columns = [column for _, column in frame.items()]
    return [
        (frame.index.name, frame.columns.name),
        *map(_column, [frame.index, frame.columns, *columns]),
    ]


def make_frame(names: tuple[Any, Any], *parts: tuple[str, Any]) -> Any:
    import pandas as pd

    index, labels = (
        pd.Index(values, dtype=dtype, name=name)
        for name, (dtype, values) in zip(names, parts, strict=False)
    )
    columns = {at: pd.Series(values, dtype=dtype) for at, (dtype, values) in enumerate(parts[2:])}
    frame = pd.DataFrame(columns, index=range(len(index)))
    frame.index, frame.columns = index, labels
    return frame


def net_parts(net: Any) -> Parts:
    # pandapower builds these again for each power flow.
    scratch = ("_ppc", "_is_elements")
    return [{name: None if name.startswith(scratch) else each for name, each in net.items()}]


def make_net(tables: dict[str, Any]) -> Any:
    return sys.modules["pandapower.auxiliary"].pandapowerNet(tables)
