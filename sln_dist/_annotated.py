"""The base of arrays whose extra attributes describe their own values and no others."""

import sys
from typing import Any

import numpy as np

from ._inputs.labels import listing
from ._model.parameters import Labels

_ABOVE_SERIES = 3500  # pandas defers to an operand of higher rank: a Series has 3000, a table 4000


def _reflected(ufunc: np.ufunc) -> Any:
    """NumPy's own would ask a Series on the left to run the ufunc, which it does by position."""

    def operator(self: "AnnotatedArray", other: Any) -> Any:
        return ufunc(*_matched_by_label((other, self)))

    return operator


class AnnotatedArray(np.ndarray[Any, np.dtype[np.float64]]):
    """An array whose annotations NumPy never hands on to values computed from it.

    Ufuncs, and so arithmetic and reductions, return plain arrays. There is no
    ``__array_finalize__`` on purpose: whatever else NumPy derives starts without annotations,
    and a subclass carries them over only where it knows them to stay true.

    Beside a pandas Series, one with `labels` is matched by label.
    """

    @property
    def __pandas_priority__(self) -> int:
        return _ABOVE_SERIES if _labels(self) else 0

    __radd__, __rsub__, __rmul__ = map(_reflected, (np.add, np.subtract, np.multiply))
    __rtruediv__, __rpow__, __rmod__ = map(_reflected, (np.divide, np.power, np.remainder))
    __rfloordiv__, __rdivmod__ = map(_reflected, (np.floor_divide, np.divmod))

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, /, *inputs: Any, **kwargs: Any) -> Any:
        outputs = kwargs.get("out", ())
        if method == "__call__":
            inputs = _matched_by_label(inputs, in_place=bool(outputs))
        if outputs:
            kwargs["out"] = tuple(map(_plain, outputs))
        if "where" in kwargs:
            kwargs["where"] = _plain(kwargs["where"])
        result = getattr(ufunc, method)(*map(_plain, inputs), **kwargs)
        for target in inputs[:1] if method == "at" else outputs:
            if isinstance(target, AnnotatedArray):
                target._overwritten()
        # `a += 1` must leave `a` bound to the same object.
        return outputs[0] if len(outputs) == 1 else result

    def _overwritten(self) -> None:
        """Take note that a ufunc has written into this array."""

    def _labels_line(self, indent: str) -> str:
        """What a subclass's repr says of its labels."""
        labels = _labels(self)
        return f",\n{indent}labels=[{listing(labels)}]" if labels else ""

    def __str__(self) -> str:
        return str(np.asarray(self))

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def __copy__(self) -> Any:
        return self.copy("K")

    def __deepcopy__(self, memo: Any) -> Any:
        return self.copy("K")


def data_frame(
    table: np.ndarray, rows: Labels | None, columns: Labels | None, parts: Labels = ()
) -> Any:
    """A copy of `table` in pandas, which is imported only now. Each part has all the columns."""
    try:
        import pandas as pd  # type: ignore[import-untyped, unused-ignore]
    except ImportError as error:
        raise ImportError("to_frame needs pandas: pip install pandas.") from error
    index, header = (None if names is None else pd.Index(list(names)) for names in (rows, columns))
    if parts:
        blocks = zip(parts, np.hsplit(table, len(parts)), strict=True)
        return pd.concat({part: data_frame(block, rows, columns) for part, block in blocks}, axis=1)
    return pd.DataFrame(table, index, header, copy=True)


def have_dask_pickle(kind: type) -> None:
    """dask sends a subclass of ndarray as bare numbers, unless it has a serialiser of its own.

    Ours declines, and dask then pickles the array, so the receiver needs no setting up. This is
    called as each array is made, since a program may import dask after us, or never.
    """
    if hasattr(protocol := sys.modules.get("distributed.protocol"), "dask_serialize"):
        protocol.dask_serialize.register(kind, _decline)  # type: ignore[union-attr]


def _decline(array: object) -> None:
    raise NotImplementedError


def _matched_by_label(operands: tuple[Any, ...], *, in_place: bool = False) -> tuple[Any, ...]:
    """A ufunc's operands, in forms that keep a Series from meeting labelled ones by position."""
    pd = sys.modules.get("pandas")
    if not (pd and (series := [x for x in operands if isinstance(x, pd.Series)])):
        return operands
    if not (own := [x for x in operands if _labels(x)]):
        return operands
    array, index = own[0], pd.Index(list(_labels(own[0])))
    if array.ndim == 1 and not in_place:
        return tuple(pd.Series(np.asarray(x), index) if x is array else x for x in operands)
    # The result is an array, which has no room for other labels.
    if unmatched := index.symmetric_difference(series[0].index, sort=False).tolist():
        raise ValueError(
            f"The labels of the result and the Series differ: only one of them has "
            f"{listing(unmatched)}. To match them by position, use the Series' to_numpy()."
        )
    return tuple(x.reindex(index).to_numpy() if x is series[0] else x for x in operands)


def _labels(operand: Any) -> Labels:
    return (isinstance(operand, AnnotatedArray) and getattr(operand, "labels", None)) or ()


def _plain(operand: Any) -> Any:
    return np.asarray(operand) if isinstance(operand, AnnotatedArray) else operand
