"""Reading a pickled table of numbers without running anything that the pickle names."""

import io
import pickle
from typing import Any, Self

import numpy as np


class _Call:
    """Stands in for every class and function of a pickle, and only records what it was given."""

    args: tuple[Any, ...]
    state: Any = None

    def __new__(cls, *args: Any) -> Self:
        call = super().__new__(cls)
        call.args = args
        return call

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Recorder(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> type:
        return type(name, (_Call,), {})


def unpickle_table(content: bytes) -> np.ndarray:
    """The values of a pickled NumPy array or pandas frame of numbers. Anything else is a `ValueError`."""
    return _array(_Recorder(io.BytesIO(content), encoding="latin1").load())


def _array(call: Any) -> np.ndarray:
    kind = type(call).__name__
    if kind == "DataFrame":
        blocks, _axes = call.state["_mgr"].args
        columns: dict[int, np.ndarray] = {}
        for values, place, *_ in (block.args for block in blocks):
            positions = range(*place.args) if type(place).__name__ == "slice" else _array(place)
            columns.update(zip(positions, _array(values), strict=True))
        return np.column_stack([columns[at] for at in range(len(columns))])
    if kind == "_frombuffer":
        values, dtype, shape, order = call.args
    elif kind == "_reconstruct":
        _version, shape, dtype, by_column, values = call.state
        order = "F" if by_column else "C"
    else:
        raise ValueError(f"it holds a pickled {kind}, which was not run")
    if isinstance(values, list):  # an array of Python objects
        return np.array(values, dtype=np.float64).reshape(shape)
    if dtype.args[0][0] not in "iuf":
        raise ValueError(f"its values have the type {dtype.args[0]}")
    if isinstance(values, _Call):  # protocol 2 spells bytes as a call that encodes text
        values = values.args[0]
    values = values.encode("latin1") if isinstance(values, str) else values
    return np.frombuffer(values, dtype.state[1] + dtype.args[0]).reshape(shape, order=order)
