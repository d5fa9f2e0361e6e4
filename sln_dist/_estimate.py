"""Floats and arrays that carry their standard errors."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from ._annotated import AnnotatedArray, data_frame, have_dask_pickle
from ._model.parameters import Labels
from ._pickling import check_format

if TYPE_CHECKING:
    from pandas import DataFrame  # type: ignore[import-untyped, unused-ignore]

_PICKLE_FORMAT = 2  # 2: the labels

# An array keeps one record for each entry. `bits` is the value that was estimated, so that a
# change shows however it was made; sharing a record with the error, it cannot be moved without it.
# Nor can `column`, the entry's first place along the last axis, which finds its label.
_RECORD = np.dtype(
    [("bits", np.uint64), ("stderr", np.float64), ("n", np.int64), ("column", np.intp)]
)
_REVOKED = np.uint64(2**64 - 1)  # the bits of a nan that no arithmetic produces
_SELECTIONS = ("compress", "diagonal", "repeat", "take")
_MOVES = (*_SELECTIONS, "flatten", "ravel", "reshape", "squeeze", "swapaxes", "transpose")

_Real = TypeVar("_Real")
_Count = TypeVar("_Count")
_Class = TypeVar("_Class", bound=type)


class AccuracyWarning(UserWarning):
    """An estimate is less accurate than was asked for, or its error cannot be vouched for.

    The value is still returned, with its larger error, and the message says what to change.

    Examples
    --------
    To get an exception instead:

    >>> import warnings
    >>> from sln_dist import AccuracyWarning, sum_lognormal
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", AccuracyWarning)
    ...     print(f"{sum_lognormal([0, 0], std=1).sf(10):.4f}")
    0.0337
    """


class ConfidenceInterval(NamedTuple):
    """The ends of a confidence interval, each shaped like the estimate."""

    low: Any
    high: Any


class _Errors(NamedTuple):
    stderr: Any
    n: Any
    method: str
    dof: float


class _Shared(NamedTuple):
    """What all the entries of an array have in common."""

    method: str
    dof: float
    labels: Labels | None  # by `column`


def _moving_errors(rearrange: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap an ndarray method that only moves entries, so that it moves their errors too."""

    def method(self: Estimate | EstimateArray, /, *args: Any, **kwargs: Any) -> Any:
        array = self if isinstance(self, EstimateArray) else _array(self, *self._errors())
        values = rearrange(np.asarray(array), *args, **kwargs)
        is_written_to_out = any(values is argument for argument in (*args, *kwargs.values()))
        if (records := array._aligned_records()) is None or is_written_to_out:
            return values
        records = rearrange(records, *args, **kwargs)
        if values.ndim:
            return _with_records(values, records, array._shared)
        bits, stderr, n, _ = records.item()
        if int(values.view(np.uint64)) != bits:
            return values
        return estimate(values, stderr, method=array._shared.method, n=n, dof=array._shared.dof)

    method.__name__, method.__doc__ = rearrange.__name__, rearrange.__doc__
    return method


def _movable(cls: _Class) -> _Class:
    """Make the errors of a class follow every method that only moves entries."""
    moves: dict[str, Any] = {name: _moving_errors(getattr(np.ndarray, name)) for name in _MOVES}
    for name, move in {**moves, "T": property(moves["transpose"])}.items():
        setattr(cls, name, move)
    return cls


class _WithErrors(Generic[_Real, _Count]):
    """The attributes that scalar and array estimates share."""

    def _errors(self) -> _Errors:
        raise NotImplementedError

    @property
    def stderr(self) -> _Real:
        """One standard error: 0 for a closed form, and that of the log for a log function."""
        return self._errors().stderr

    @property
    def n(self) -> _Count:
        """The number of samples behind the value; 0 where nothing was sampled."""
        return self._errors().n

    @property
    def method(self) -> str:
        """The estimators that were used, joined by "+"; or "exact"."""
        return self._errors().method

    @property
    def labels(self) -> Labels | None:
        """The names along the last axis, if that is one of named terms or groups; else None."""
        return None

    @property
    def relative_error(self) -> _Real:
        """``stderr / abs(value)``, and 0 where `stderr` is 0."""
        stderr = self._errors().stderr
        with np.errstate(all="ignore"):
            ratio: Any = np.where(stderr == 0, 0.0, stderr / np.abs(np.asarray(self)))
        return ratio[()]

    def confidence_interval(self, level: float = 0.95) -> ConfidenceInterval:
        """Return the interval that holds the true value with probability `level`.

        The error comes from a few independent replicates, so the interval is Student's.

        Parameters
        ----------
        level : float
            The confidence level, strictly between 0 and 1.

        Returns
        -------
        low, high : float or ndarray
            The ends, symmetric about the value.

        Examples
        --------
        >>> from sln_dist import sum_lognormal
        >>> p = sum_lognormal([0, 0], std=1, corr=-0.5).sf(10)
        >>> low, high = p.confidence_interval(0.99)
        >>> print(low < p < high, high - low < 0.01 * p)
        True True
        """
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, as 0.95 does; got {level!r}.")
        value, (stderr, _, _, dof) = np.asarray(self), self._errors()
        with np.errstate(all="ignore"):
            margin = np.where(stderr == 0, 0.0, stats.t.isf((1 - level) / 2, dof) * stderr)
            return ConfidenceInterval(value - margin, value + margin)


# NumPy finds a scalar's dtype from its first base, so np.float64 has to come first.
@_movable
class Estimate(np.float64, _WithErrors[float, int]):  # type: ignore[misc]
    """A float with its standard error, as the methods of a distribution return.

    A change of sign keeps the error. Any other arithmetic gives a plain float.

    Attributes
    ----------
    stderr : float
        One standard error, and 0 for a closed form. Under convolution or recursion it is an
        estimate of the numerical error that is rarely exceeded. For `logcdf`, `logsf` and `logpdf`
        it is the error of the log, which is about the relative error of the value.
    relative_error : float
        ``stderr / abs(value)``.
    method : str
        The estimators that were used, joined by "+"; or "exact".
    n : int
        The number of samples behind the value; 0 where nothing was sampled.
    labels : None
        Only an `EstimateArray` has labels.

    Examples
    --------
    >>> from sln_dist import from_portfolio
    >>> pnl = from_portfolio([60, 40], 0.05, [0.2, 0.1], corr=-0.3, loc=-100)
    >>> loss = -pnl.ppf(0.01)
    >>> print(f"{loss:.3f} ± {loss.stderr:.0e}")
    18.560 ± 4e-05
    >>> hasattr(2 * loss, "stderr")
    False
    """

    _known: _Errors

    def __new__(cls, value: Any = 0.0, /) -> Any:
        # `statistics.mean` and its like pass what they computed to the type of their input.
        return np.float64(value)

    def _errors(self) -> _Errors:
        return self._known

    def __neg__(self) -> Estimate:
        return estimate(-float(self), **self._known._asdict())

    def copy(self, order: Any = "C") -> Estimate:
        """Return the estimate itself, which is immutable."""
        return self

    __copy__ = __deepcopy__ = copy

    def __reduce__(self) -> Any:
        stderr, n, method, dof = self._known
        return _unpickle, (_PICKLE_FORMAT, float(self), float(stderr), n, method, dof, None)

    def __repr__(self) -> str:
        return f"Estimate({float(self)!r}, stderr={self.stderr:.2g})"


@_movable
class EstimateArray(AnnotatedArray, _WithErrors[NDArray[np.float64], NDArray[np.int64]]):
    """An array with a standard error for each entry, as the methods of a distribution return.

    Errors and labels follow indexing, iteration, copying, pickling, a change of sign, and the
    methods that only move entries, such as `reshape` and `take`. A single entry is an `Estimate`.
    Other arithmetic gives plain arrays. Neither errors nor labels are ever out of date: after a
    write in place, reading the errors raises `AttributeError`, and `labels` is None.

    Indexing is by position. To look entries up by label, `to_frame` gives a pandas table of the
    values and their errors. Arithmetic with a pandas Series goes by label, if there are labels.

    Attributes
    ----------
    stderr, relative_error, n : ndarray
        For each entry, as in `Estimate`.
    method : str
        The estimators that were used, joined by "+"; or "exact".
    labels : tuple or None
        The names along the last axis, if that is one of named terms or groups.

    Examples
    --------
    >>> from sln_dist import sum_lognormal
    >>> dist = sum_lognormal({"oil": 0.0, "gas": 1.0, "coal": 0.5}, std=0.3)
    >>> parts = dist.contributions([0.95, 0.99])
    >>> parts.stderr.shape, parts.labels
    ((2, 3), ('oil', 'gas', 'coal'))
    >>> parts[0, 1:].labels
    ('gas', 'coal')
    >>> print(parts[:, 0].labels)  # this axis is one of levels
    None
    """

    _records: np.ndarray | None = None
    _shared: _Shared

    __getitem__ = _moving_errors(np.ndarray.__getitem__)
    copy = _moving_errors(np.ndarray.copy)

    @property
    def mT(self) -> Any:
        """The array with its last two axes swapped."""
        return self.swapaxes(-1, -2)

    @property
    def labels(self) -> Labels | None:
        """The names along the last axis, if that is one of named terms or groups; else None."""
        records = self._current_records()
        if records is None or not records.size or (names := self._shared.labels) is None:
            return None
        rows = records["column"].reshape(-1, self.shape[-1])
        columns = rows[0].tolist()
        if (rows != rows[0]).any() or len(set(columns)) < len(columns):
            return None  # another axis has been moved or merged into the last
        return tuple(names[column] for column in columns)

    def to_frame(self) -> DataFrame:
        """Return estimates along one or two axes as a table. This needs pandas.

        Returns
        -------
        pandas.DataFrame
            The columns ``value`` and ``stderr``, indexed by `labels` if there are any. With two
            axes, ``table["value"]`` and ``table["stderr"]`` each have a column for each label.

        Examples
        --------
        >>> from sln_dist import sum_lognormal
        >>> dist = sum_lognormal({"oil": 0.0, "gas": 1.0}, std=0.3)
        >>> dist.components(0.99).to_frame().round(2)
             value  stderr
        oil   1.26     0.0
        gas   5.35     0.0
        """
        if self.ndim > 2:
            raise ValueError(
                f"to_frame needs estimates along one or two axes, not of shape {self.shape}. "
                "Take one entry of the first, as in result[0].to_frame()."
            )
        table, parts = np.column_stack([np.asarray(self), self.stderr]), ("value", "stderr")
        if self.ndim == 1:
            return data_frame(table, self.labels, parts)
        return data_frame(table, None, self.labels or tuple(range(self.shape[1])), parts)

    def _aligned_records(self) -> np.ndarray | None:
        """Return the records, unless there are none or the shape or dtype was set in place."""
        records = self._records
        aligned = records is not None and records.shape == self.shape and self.dtype == np.float64
        return records if aligned else None

    def _current_records(self) -> np.ndarray | None:
        """Return the records, if they still describe every entry."""
        records = self._aligned_records()
        if records is None or (records["bits"] != np.asarray(self).view(np.uint64)).any():
            return None
        return records

    def _errors(self) -> _Errors:
        if (records := self._current_records()) is None:
            raise AttributeError(
                "This array has no standard errors: it was changed in place, or derived from an "
                "estimate in a way that errors cannot follow. Read .stderr and the other "
                "attributes from the original result, before changing it."
            )
        method, dof, _ = self._shared
        return _Errors(records["stderr"].copy(), records["n"].copy(), method, dof)

    def _overwritten(self, key: Any = ...) -> None:
        # A write can change the error and not the value, as squaring a cdf of 1.0 does.
        if (records := self._aligned_records()) is not None:
            records["bits"][key] = _REVOKED

    def __setitem__(self, key: Any, value: Any) -> None:
        np.asarray(self)[key] = value
        self._overwritten(key)

    def __neg__(self) -> EstimateArray:
        values: Any = -np.asarray(self)
        if self._current_records() is None:
            return values
        return estimate(values, **self._errors()._asdict(), labels=self.labels)

    def __reduce__(self) -> Any:
        if self._current_records() is None:
            return np.asarray(self).__reduce__()
        return _unpickle, (_PICKLE_FORMAT, np.asarray(self), *self._errors(), self.labels)

    def __repr__(self) -> str:
        if self._current_records() is None:
            return super().__repr__()
        opening = "EstimateArray("
        indent = " " * len(opening)
        values = np.array2string(np.asarray(self), separator=", ", prefix=opening)
        errors = np.array2string(
            self.stderr,
            separator=", ",
            prefix=f"{indent}stderr=",
            formatter={"float": "{:.2g}".format},
        )
        return f"{opening}{values},\n{indent}stderr={errors}{self._labels_line(indent)})"


def estimate(
    value: ArrayLike,
    stderr: ArrayLike,
    *,
    method: str,
    n: ArrayLike,
    dof: float,
    labels: Labels | None = None,
) -> Any:
    """Return a copy of `value` with its errors: an `Estimate` if 0-d, else an `EstimateArray`.

    `stderr` and `n` broadcast to `value`. `dof` is the number of degrees of freedom of Student's t
    for confidence intervals, and may be infinite. `labels` names the last axis.
    """
    if isinstance(value, float) or np.ndim(value) == 0:
        scalar = np.float64.__new__(Estimate, float(value))  # type: ignore[arg-type]
        scalar._known = _Errors(np.float64(stderr), int(n), method, float(dof))  # type: ignore[arg-type]
        return scalar
    return _array(value, stderr, n, method, dof, labels)


def _array(
    value: Any, stderr: Any, n: Any, method: str, dof: float, labels: Labels | None = None
) -> Any:
    values = np.array(value, dtype=np.float64, order="C")
    records = np.empty(values.shape, _RECORD)
    records["bits"], records["stderr"], records["n"] = values.view(np.uint64), stderr, n
    records["column"] = 0 if labels is None else np.arange(len(labels))
    return _with_records(values, records, _Shared(method, float(dof), labels))


def _with_records(values: np.ndarray, records: np.ndarray, shared: _Shared) -> Any:
    have_dask_pickle(EstimateArray)
    array = values.view(EstimateArray)
    array._records, array._shared = records, shared
    return array


def _unpickle(version: int, *state: Any) -> Any:
    """Rebuild a pickled estimate. Stored pickles name this function: do not move or rename it."""
    check_format("estimate", version, _PICKLE_FORMAT)
    value, stderr, n, method, dof = state[:5]
    labels = state[5] if version > 1 else None
    return estimate(value, stderr, method=method, n=n, dof=dof, labels=labels)
