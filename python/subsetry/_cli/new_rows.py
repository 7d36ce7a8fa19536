"""A file of new rows, read so that each column is what it was to a saved model."""

import functools
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from subsetry._display.table import objects
from subsetry._files.cells import MISSING_TEXT, is_number
from subsetry._files.messages import listing, place, quote
from subsetry._files.names import find, match, tidy
from subsetry._files.options import ReadOptions
from subsetry._files.source import read_table
from subsetry._files.table import Batch, Column, RowNumbers
from subsetry._inputs import text
from subsetry._inputs.reading import Reading
from subsetry._inputs.variables import Variable, label
from subsetry.errors import InputError

Levels = tuple[str, ...] | None

_ABSENT = re.compile(r"--(?:factor|na-in): there is no column ('.*?')\. (.*)", re.DOTALL)
_WHOLE = re.compile(r"(-?\d+)\.0+")


class NewRows:
    """The columns that are asked for, batch by batch. No fault in another column matters.

    `variables` has the levels of each factor that a model needs, and None for its numbers.
    `numeric` and `kept` are names as the user typed them: of further numbers, and of columns to
    pass on as they stand. The options that were `typed` add to those of the model's `reading`.
    """

    def __init__(
        self,
        file: str,
        typed: ReadOptions,
        reading: Reading,
        variables: Mapping[str, Levels],
        numeric: Sequence[str],
        kept: Sequence[str],
    ) -> None:
        self._variables, self._reading = variables, reading
        numbers = [tidy(name) for name, levels in variables.items() if levels is None]
        numbers += numeric
        if clash := [name for name in typed.factors if match(name, numbers) is not None]:
            raise InputError(f"--factor: the model needs {listing(clash)} as numbers.")
        factors = [name for name, levels in variables.items() if levels is not None]
        factors += [name for name in kept if match(name, numbers) is None]
        keep_levels = (*reading.keep_levels, *typed.keep_levels)
        default_na = typed.default_na and reading.default_na
        self._gaps = (MISSING_TEXT if default_na else frozenset()).difference(keep_levels)
        own = self._gaps & {level for levels in variables.values() for level in levels or ()}
        options = replace(
            typed,
            factors=(*typed.factors, *factors),
            na=(*reading.na, *typed.na),
            na_in=(*((rule[0], rule[1]) for rule in reading.of(variables).na_in), *typed.na_in),
            default_na=default_na,
            keep_levels=(*keep_levels, *own.difference(typed.na)),
            dates=typed.dates or reading.dates,
            date_order=typed.date_order or reading.date_order,
        )
        # A level is the model's or is an error, and the model may have left out the dates.
        warnings.filterwarnings("ignore", ".* count as two categories")
        if not typed.reads_dates:
            warnings.filterwarnings("ignore", "--dates was given")
        try:
            self.table = read_table(file, options, whole=False, coded=numbers)
        except InputError as error:
            if found := _ABSENT.match(str(error)):
                if found[1] in map(quote, variables):
                    raise _absent(found[1], found[2]) from None
                if found[1] in map(quote, kept):
                    raise InputError(str(error).replace("--factor", "--keep", 1)) from None
            raise

    def located(self, names: Sequence[str]) -> dict[str, str]:
        """The file's column for each of the model's. Letter case counts, as it did in the fit."""
        columns, header = {name: tidy(name) for name in names}, self.table.names
        if absent := [name for name, column in columns.items() if column not in header]:
            near = [other for other in header if match(other, absent[:1]) is not None]
            guess = f"Did you mean {quote(near[0])}? " if near else ""
            raise _absent(listing(absent), f"{guess}The columns are {listing(header)}.")
        return columns

    def named(self, typed: str, flag: str) -> str:
        return find(typed, self.table.names, flag)

    def __iter__(self) -> Iterator[Batch]:
        """A column of a batch can be asked for more than once."""
        table = self.table

        def whole(name: str) -> Column:
            if name in table.empty:
                return np.full(len(table.row_numbers), np.nan)
            table.ensure_usable(name)
            table.voice_doubt(name)
            return table.columns[name]

        for numbers, column in table.batches or [Batch(table.row_numbers, whole)]:
            yield Batch(numbers, functools.cache(column))

    def variable(self, batch: Batch, name: str, column: str) -> Variable:
        """A `column` of the file, as the model's variable `name`, or else as numbers."""
        values, levels = batch.column(column), self._variables.get(name)
        if not isinstance(values, Variable):
            return Variable(name, np.ma.filled(values.astype(np.float64), np.nan))
        if levels is None:
            raise _not_numbers(values, batch.row_numbers)
        cells, level_of = values.levels or (), self._spelling(name, column, levels)
        known = [level_of(cell) for cell in cells]
        gaps = [code for code, cell in enumerate(cells) if not known[code] and cell in self._gaps]
        codes = np.where(np.isin(values.values, gaps), np.nan, values.values)
        return Variable(name, codes, tuple(a or b for a, b in zip(known, cells, strict=True)))

    def _spelling(
        self, name: str, column: str, levels: Sequence[str]
    ) -> Callable[[str], str | None]:
        """From the text of a cell to the level that it stands for, if any."""
        times, exact = Counter(map(_plain, levels)), {level: level for level in levels}
        alike = {_plain(level): level for level in levels if times[_plain(level)] == 1}
        coded = {
            code: level
            for owner, code, words in self._reading.codes
            if owner == name and (level := exact.get(f"{words} ({code})") or exact.get(words))
        }
        labels = self.table.value_labels.get(column)
        codes = {tidy(words): tidy(label(code)) for code, words in (labels or {}).items()}
        # A file that can hold labels and has none holds codes, even where a label is a number.
        exact |= coded if labels is not None and not labels else {}

        def level_of(cell: str) -> str | None:
            plain = _plain(cell)
            found = exact.get(cell) or alike.get(plain) or coded.get(plain)
            return found or (None if coded else exact.get(codes.get(cell, "")))

        return level_of

    def cells(self, batch: Batch, column: str) -> Any:
        """A column as the file has it: text, or else what the model took it for. None is a gap."""
        values = batch.column(column)
        if isinstance(values, Variable):
            levels = values.levels or ()
            codes = np.nan_to_num(values.values, nan=len(levels)).astype(int).tolist()
            return objects([levels[code] if code < len(levels) else None for code in codes])
        shown = _date if column in self.table.date_orders else _number
        return objects([None if v is None or v != v else shown(v) for v in values.tolist()])


def _absent(names: str, choices: str) -> InputError:
    return InputError(f"The model needs {names}, but the file has no such column. {choices}")


def _plain(level: str) -> str:
    """What the spellings of a level share, after pandas has written 7 as 7.0, or true as True."""
    level = tidy(level)
    whole = _WHOLE.fullmatch(level)
    return whole[1] if whole else {"true": "1", "false": "0"}.get(level.lower(), level)


def _not_numbers(column: Variable, numbers: RowNumbers) -> InputError:
    levels = column.levels or ()
    words = [code for code, level in enumerate(levels) if not is_number(level)]
    first = int(np.isin(column.values, words or range(len(levels))).argmax())
    dated = text.are_dates(column.counts(np.arange(len(numbers))))
    remedy = (
        "Pass --dates if the model was fitted to days." if dated else "Correct it, or pass --na."
    )
    return InputError(
        f"{place(column.name, numbers[first])}: {quote(levels[int(column.values[first])])} is not "
        f"a number, and the model needs one. {remedy}"
    )


def _number(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _date(days: float) -> str:
    moment = np.datetime64(round(days * 86_400_000), "ms")
    return str(moment).replace("T", " ").removesuffix(".000").removesuffix(" 00:00:00")
