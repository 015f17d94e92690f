"""Evaluate a formula's expressions on the rows of a panel, keeping track of what is missing."""

import builtins
import copy
import warnings
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import length_hint, matmul
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from netpanel._messages import listing, show, suggestion
from netpanel._numerics import shift
from netpanel._options import whole
from netpanel._typing import Bools, Floats, Ints
from netpanel.exceptions import DataError, FormulaError, NetPanelError, OptionError
from netpanel.inputs.design.dummies import Categories
from netpanel.inputs.design.operations import Operations, transform_width
from netpanel.inputs.design.weights import Weights
from netpanel.inputs.formula.parse import quoting_hint, term_hint
from netpanel.inputs.formula.syntax import (
    compile_expression,
    is_opaque,
    may_make_missing,
    names_in,
    variables_in,
)
from netpanel.inputs.frames.columns import as_given, interpret
from netpanel.inputs.frames.frame import Rows, column
from netpanel.inputs.limits import MAX_LEVELS, SPARE_PERIODS, check_columns, check_size

RESERVED = ("np", "log", "lag", "diff", "C", "Q", "I")
_PATSY = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}


@dataclass
class Memory:
    """Hold what the estimation data taught the formula, so that new data is coded alike."""

    transforms: dict[tuple[str, int], Any] = field(default_factory=dict)
    levels: dict[str, list[Any]] = field(default_factory=dict)
    statistics: dict[str, Any] = field(default_factory=dict)  # such as x.mean(), by their code
    first_period: int = 0
    weights: tuple[Weights, ...] = ()
    text_by_time: bool = True
    spatial_terms: Collection[frozenset[str]] = ()  # all that the formula has inside splag()
    endings: dict[str, list[str]] = field(default_factory=dict)  # of the names of their dummies
    inside: dict[str, Floats] = field(default_factory=dict)  # what each code's last splag() took
    # What is judged once, when a model is made: the terms that interpret each column, those that
    # compare a missing value, and operations that can be read in two ways.
    read: dict[Hashable, set[str]] = field(default_factory=dict)
    undecided: set[str] = field(default_factory=set)
    doubts: list[str] = field(default_factory=list)


class Evaluator:
    """Run expressions against a frame. Columns come before the caller's names."""

    def __init__(
        self, frame: pd.DataFrame, rows: Rows, names: Mapping[Any, Any], memory: Memory
    ) -> None:
        self.frame, self.rows, self.names, self.memory = frame, rows, names, memory
        self._columns: dict[tuple[Hashable, bool], pd.Series] = {}
        self._index, self._positions = pd.RangeIndex(len(rows.unit)), np.flatnonzero(rows.kept)
        self._code, self._transforms_used, self._width = "", 0, 0
        # Rows where an input is missing, and rows where a missing value was compared.
        self._missing = self._undecided = np.zeros(len(rows.unit), dtype=bool)

    def evaluate(self, code: str) -> Floats | Categories:
        """Return an expression's values in each row of the panel, as numbers or categories."""
        try:
            with np.errstate(all="ignore"):
                if is_opaque(code, self.names):
                    self._check_order(code)
                value = self._settle(lambda: self._run(code))
        except OptionError as error:
            raise OptionError(f"{error}{self._hint()}") from None
        except NetPanelError:
            raise
        except NameError as error:
            raise self._unknown(error.name) from None
        except Exception as error:  # the code is the user's, so anything can happen in it
            raise FormulaError(
                f"The term {code} cannot be computed ({type(error).__name__}: {error})."
                f"{self._hint() or ' Check the term.'}"
            ) from error
        self._width += 1 if isinstance(value, Categories) else value.shape[1]
        return value

    def value_of(self, code: str) -> Any:
        """Return part of an expression as Python gives it, unless missing values get lost."""
        self._undecided = np.zeros_like(self._missing)
        try:
            with np.errstate(all="ignore"):
                value = self._run(code)
        except Exception as error:  # the part may be one that its term never runs
            raise FormulaError(f"{code} cannot be computed.") from error
        if self._undecided.any() and not isinstance(value, Categories):
            raise FormulaError(f"{code} compares missing values.")
        return value

    def _hint(self) -> str:
        # Where d is the caller's frame, d.x is not Stata's difference.
        framed = any(isinstance(self.names.get(v), pd.DataFrame) for v in variables_in(self._code))
        return (quoting_hint if framed else term_hint)(self._code, self.frame.columns)

    def _run(self, code: str) -> Any:
        self._code, self._transforms_used = code, 0
        return self._execute(code, {})

    def _execute(self, code: str, more_hooks: Mapping[str, Any]) -> Any:
        periods = self.rows.periods if self.memory.text_by_time else None
        hooks = {
            "_statistic_": self._statistic,
            "_by_group_": self._by_group,
            **more_hooks,
            "_column_": self._column,
            "_function_": self._function,
            "_compared_": self._compared,
            "_truth_": self._truth,
            **Operations(self._code, periods, self.memory.doubts).hooks(),
        }
        used = {name: self.names[name] for name in names_in(code, self.names)}
        scope = {**_PATSY, **{k: self._aligned(v) for k, v in used.items()}, "np": np, **hooks}
        return eval(compile_expression(code, self.frame.columns, used), scope)

    def _check_order(self, code: str) -> None:
        """Refuse code that gives other values on shuffled rows, such as ``x.shift()``."""
        order = np.random.default_rng(0).permutation(len(self._index))
        other = copy.copy(self)
        other.rows = replace(self.rows, unit=self.rows.unit[order], period=self.rows.period[order])
        other._positions, other._columns = self._positions[order], {}
        ours = self._typed(self._run(code))
        with warnings.catch_warnings(action="ignore"):
            theirs = other._typed(other._run(code))
        if not _same(ours, theirs, order):
            raise FormulaError(
                f"The term {code} depends on the order of the rows, so it can run from one unit "
                "into the next and across gaps. Use lag() or diff(), or make it a column."
            )

    def _unknown(self, name: Any) -> FormulaError:
        columns = self.frame.columns
        return FormulaError(
            f"The formula uses {show(name)}, which is not a column of the data."
            f"{self._hint() or suggestion(name, columns)} "
            f"The columns are {listing(columns, 12)}."
        )

    def _aligned(self, value: Any) -> Any:
        """Line up one of the caller's variables with the rows, if it has a value for each."""
        index = self.rows.index
        if not isinstance(value, pd.Series | pd.DataFrame | np.ndarray) or np.ndim(value) == 0:
            return value
        if isinstance(value, np.ndarray):
            return value[self._positions] if len(value) == len(index) else value
        if not value.index.equals(index):
            if not (value.index.is_unique and index.is_unique and index.isin(value.index).all()):
                return value
            value = value.loc[index]
        return value.iloc[self._positions].set_axis(self._index)

    def _column(self, name: Hashable, given: bool) -> pd.Series:
        if (name, given) not in self._columns:
            values = column(self.frame, name).iloc[self._positions].set_axis(self._index)
            self._columns[name, given] = as_given(values) if given else interpret(values, str(name))
        if not given:
            self.memory.read.setdefault(name, set()).add(self._code)
        values = self._columns[name, given].copy()
        self._missing = self._missing | values.isna().to_numpy()
        return values

    def _statistic(self, code: str, value: Any) -> Any:
        """Return a statistic as the first data had it, unless it has a value for each row."""
        if isinstance(value, pd.Series):
            of_rows = value.index.equals(self._index)
        elif isinstance(value, np.ndarray):
            of_rows = value.shape[:1] == self._index.shape
        else:
            of_rows = not pd.api.types.is_scalar(value)
        return value if of_rows else self.memory.statistics.setdefault(code, value)

    def _by_group(self, code: str, value: Any, groups: Any) -> Any:
        """Return each group's statistic as the first data had it. A new group has its own."""
        keys = groups if isinstance(groups, list) else [groups]
        if not all(isinstance(part, pd.Series) for part in (value, *keys)):
            return value
        index = pd.MultiIndex.from_arrays(keys)
        if code not in self.memory.statistics:
            constant = value.groupby(keys, observed=True).nunique().le(1).all()
            self.memory.statistics[code] = value.set_axis(index)[~index.duplicated() & constant]
        known = self.memory.statistics[code]
        places = known.index.get_indexer(index)
        return value.where(places < 0, known.to_numpy()[places]) if len(known) else value

    def _compared(self, value: Any) -> Any:
        # NaN > 0 is False, which would turn a missing value into a real zero.
        value = value.values if isinstance(value, Categories) else value
        if np.shape(value) == self._missing.shape:
            self._undecided = self._undecided | np.asarray(pd.isna(value))
        return value

    def _truth(self, value: Any) -> Any:
        """Boolean columns arrive as 0 and 1, on which ``~``, ``&`` and ``|`` would fail."""
        if isinstance(value, pd.Series) and value.dropna().isin([0, 1]).all():
            return self._compared(value) == 1
        return value

    def _function(self, name: str) -> Callable[..., Any]:
        ours = {"lag": self._lag, "diff": self._diff, "trend": self._trend, "log": np.log}
        known = {**vars(builtins), **_PATSY, **ours, "C": _categories, "splag": self._splag}
        theirs = None if name in RESERVED else self.names.get(name)
        function = theirs if callable(theirs) else known.get(name)
        if function is None:
            lower = name.lower()
            remedy = (
                f" Write np.{lower}()." if hasattr(np, lower) else " Define or import it first."
            )
            if name in self.frame.columns:
                remedy = " Join terms with '+', and write an endogenous one as [w ~ z]."
            raise FormulaError(
                f"The function {name}() in {self._code} is not known.{self._hint() or remedy}"
            )
        if name == "splag" and function is theirs:  # it takes the argument as it was written
            return lambda factors, *args, **kwargs: self.names[name](
                reduce(matmul, (value for _, value in factors)), *args, **kwargs
            )
        if transform := getattr(function, "__patsy_stateful_transform__", None):
            return lambda *args, **kwargs: self._stateful(transform, args, kwargs)
        return function

    def _trend(self) -> pd.Series:
        return pd.Series(self.rows.period - self.memory.first_period + 1.0, index=self._index)

    def _lag(self, inner: Callable[[], Any], k: Any = 1) -> Any:
        return self._earlier(self._settle(inner), k)

    def _diff(self, inner: Callable[[], Any], k: Any = 1) -> Any:
        used, now = self._transforms_used, self._settle(inner)
        if isinstance(now, Categories):
            raise FormulaError(f"diff() in {self._code} needs numbers, but is given categories.")
        self._missing = self._missing | np.isnan(now).any(axis=1)
        self._transforms_used = used
        return _squeezed(now) - self._lag(inner, k)

    def _splag(self, factors: list[tuple[str, Any]], name: Any = None, *more: Any) -> Any:
        known = {weights.name: weights for weights in self.memory.weights}
        if not known:
            raise FormulaError(f"{self._code} needs a W. Give the model spatial_weights=.")
        if more or not isinstance(name, str | None):
            raise FormulaError(
                f"In {self._code}, splag() takes one variable, and then perhaps the name of one of "
                "the weights. Write splag(x) + splag(z), or splag(x:z) for their product."
            )
        if name not in known and (name is not None or len(known) > 1):
            raise FormulaError(
                f"{self._code} does not name one of the weights {listing(known)}. "
                f"Write it like splag(x, {next(iter(known))!r})."
            )
        numbers = self._as_numbers({code: self._typed(value) for code, value in factors})
        self._check_finite(numbers)
        weights = known.get(str(name), self.memory.weights[0]).among(self.rows.units)
        inner = ":".join(code for code, _ in factors)
        lagged = self._spread(inner, weights, self.rows.to_grid(numbers))
        lagged = lagged[self.rows.unit, self.rows.period]
        self._missing = self._missing | np.isnan(lagged).any(axis=1)
        return _squeezed(lagged)

    def _spread(self, inner: str, weights: Weights, grid: Floats) -> Floats:
        self.memory.inside[self._code] = grid
        return weights.lag(grid)

    def _as_numbers(self, factors: dict[str, Floats | Categories]) -> Floats:
        """Return a term's columns, coded as patsy would among the other terms inside splag()."""
        product, endings, all_full = np.ones((len(self._index), 1)), [""], True
        for code, value in factors.items():
            if isinstance(value, Categories):
                key, rest = f"{code} in {self._code}", frozenset(factors) - {code}
                present = value.values.dropna().unique().tolist()
                levels = self.memory.levels.setdefault(key, value.occurring(present))
                value.refuse_others(code, levels)
                check_columns(self._width + len(levels) * len(endings), self._code, len(levels))
                reduced = not rest or rest in self.memory.spatial_terms
                (columns, own) = value.dummies(levels, reduced=reduced)
                all_full = all_full and not reduced
            else:
                columns, all_full = value, False
                own = [""] if value.shape[1] == 1 else [f"[{k}]" for k in range(value.shape[1])]
            product = (product[:, :, None] * columns[:, None]).reshape(len(product), -1)
            endings = [a + b for a in endings for b in own]
        if not len(endings):
            raise FormulaError(f"{self._code} has one value only, so it is constant. Remove it.")
        if any(isinstance(value, Categories) for value in factors.values()):
            self.memory.endings[self._code] = endings[all_full:]
        return product[:, int(all_full) :]

    def _earlier(self, values: Floats | Categories, k: Any) -> Any:
        steps = whole(f"In {self._code}, k", k, least=0)
        grid = shift(self.rows.to_grid(np.arange(len(self._index), dtype=float)), steps)
        row = np.nan_to_num(grid[self.rows.unit, self.rows.period], nan=-1).astype(int)
        most = np.bincount(self.rows.unit, row >= 0).max()
        if self.rows.notes and steps == 1 and most <= SPARE_PERIODS:
            raise DataError(f"{self._code} is missing in nearly every row. {self.rows.notes[-1]}")
        if isinstance(values, Categories):
            moved = values.values.iloc[row].set_axis(self._index).mask(row < 0)
            return Categories(moved, values.contrast, values.levels)
        numbers = np.where(row[:, None] >= 0, values[row], np.nan)
        self._missing = self._missing | np.isnan(numbers).any(axis=1)
        return _squeezed(numbers)

    def _stateful(self, transform: type, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        """Apply center(), bs() or the like to the observed rows, as one NaN would spoil all."""
        width = transform_width(transform, args, kwargs)
        check_columns(self._width + width, self._code, width)
        check_size(len(self.rows.units), len(self.rows.periods), self._width + width)
        given: dict[Any, Any] = dict(enumerate(args)) | kwargs
        seen = np.ones(len(self._index), dtype=bool)
        data = [k for k, a in given.items() if np.ndim(a) > 0 and len(a) == len(seen)]
        for place in data:
            numbers = np.asarray(given[place], dtype=float).reshape(len(seen), -1)
            self._check_finite(numbers)
            seen &= ~np.isnan(numbers).any(axis=1)
        given.update({place: np.asarray(given[place])[seen] for place in data})
        inputs, kwargs = [given[k] for k in range(len(args))], {k: given[k] for k in kwargs}
        key = (self._code, self._transforms_used)
        self._transforms_used += 1
        if key not in self.memory.transforms:
            self.memory.transforms[key] = state = transform()
            state.memorize_chunk(*inputs, **kwargs)
            state.memorize_finish()
        part = np.asarray(self.memory.transforms[key].transform(*inputs, **kwargs), dtype=float)
        result = np.full((len(seen), part.size // max(len(part), 1)), np.nan)
        result[seen] = part.reshape(len(part), -1)
        return _squeezed(result)

    def _settle(self, compute: Callable[[], Any]) -> Floats | Categories:
        """Run part of an expression. Each value must be a number, or missing for a reason."""
        outer = self._missing, self._undecided
        self._missing = self._undecided = np.zeros_like(self._missing)
        value = self._typed(compute())
        missing, undecided = self._missing, self._undecided
        self._missing, self._undecided = outer
        if undecided.any():
            self.memory.undecided.add(self._code)
        if isinstance(value, Categories):
            return Categories(value.values.mask(undecided), value.contrast, value.levels)
        value = np.where(undecided[:, None], np.nan, value)
        self._check_finite(value)
        self._check_defined(np.isnan(value).any(axis=1) & ~missing & ~undecided)
        return value

    def _check_defined(self, invalid: Bools) -> None:
        theirs = names_in(self._code, self.names) & {
            name
            for name, known in self.names.items()
            if np.ndim(known) or (callable(known) and not isinstance(known, np.ufunc))
        }
        if invalid.any() and not (theirs - set(RESERVED) or may_make_missing(self._code)):
            raise self._bad_rows("is undefined (a log or root of a negative, or 0/0)", invalid)

    def _typed(self, value: Any) -> Floats | Categories:
        content = value.values if isinstance(value, Categories) else value
        if np.ndim(content) not in (1, 2) or len(content) != len(self._index):
            if self._code.isidentifier():
                raise self._unknown(self._code)
            raise FormulaError(
                f"The term {self._code} does not give one value for each row of the data."
                f"{self._hint() or ' Make it a column.'}"
            )
        if isinstance(content, pd.Series | pd.DataFrame) and not content.index.equals(self._index):
            raise FormulaError(
                f"The term {self._code} has another index than the data. Make it a column."
            )
        if isinstance(value, Categories):
            return value
        if np.ndim(value) == 2:
            return np.asarray(value, dtype=float)
        series = pd.Series(value, index=self._index, name=self._code)
        if not isinstance(series.dtype, pd.CategoricalDtype):
            series = interpret(series, self._code)
        if series.dtype == float:
            return series.to_numpy()[:, None]
        if pd.api.types.infer_dtype(series).startswith(("date", "time", "period")):
            raise FormulaError(
                f"The term {self._code} holds dates, which are not numbers. Write trend() for a "
                f"time trend, or C({self._code}.dt.quarter) for seasons."
            )
        return Categories(series)

    def _check_finite(self, numbers: Floats) -> None:
        # Beyond this size the sums of squares overflow.
        if (infinite := (np.abs(numbers) > 1e150).sum(axis=1) > 0).any():
            raise self._bad_rows("is infinite (log(0), a division by 0, or inf)", infinite)

    def _bad_rows(self, cause: str, rows: Bools) -> DataError:
        return DataError(
            f"The term {self._code} {cause} in {self.rows.describe(rows)}. Correct those values "
            "or make them missing, for instance with log(x.where(x > 0))."
        )


def _same(left: Floats | Categories, right: Floats | Categories, order: Ints) -> bool:
    if isinstance(left, Categories) and isinstance(right, Categories):
        return bool(left.values.iloc[order].set_axis(right.values.index).equals(right.values))
    if isinstance(left, Categories) or isinstance(right, Categories):
        return False
    rounding = 1e-7 * np.abs(left[np.isfinite(left)]).max(initial=0)
    return np.allclose(left[order], right, rtol=0, atol=rounding, equal_nan=True)


def _categories(data: Any, contrast: Any = None, levels: Any = None) -> Categories:
    if length_hint(levels) > MAX_LEVELS:
        raise FormulaError(
            f"C() is given {length_hint(levels):,} levels, and the limit is {MAX_LEVELS:,}. "
            "List only those that occur."
        )
    values = data.values if isinstance(data, Categories) else pd.Series(data)
    return Categories(values, contrast, levels)


def _squeezed(numbers: Floats) -> pd.Series | Floats:
    return pd.Series(numbers[:, 0]) if numbers.shape[1] == 1 else numbers
