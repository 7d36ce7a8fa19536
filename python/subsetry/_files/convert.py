"""From the cells of one column to numbers, truth values or text."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from subsetry._common.types import Array, Mask
from subsetry._core.text import Cells, parse_number
from subsetry._files.cells import (
    MISSING_NUMBER,
    MISSING_TEXT,
    SHEET_ERROR,
    BadCell,
    Tally,
    is_gap,
    is_number,
)
from subsetry._files.messages import flag, quote
from subsetry._files.names import tidy
from subsetry._files.options import ReadOptions, wanted_of
from subsetry._inputs.variables import Variable

# A number that is not usable as it stands: "<0.5", "12 kg".
_MEASUREMENT = re.compile(
    r"[<>~≤≥≈]?=? ?[-+]?(?P<size>\d[\d.,]*) ?(?P<unit>[^\d\s.,:/-]\D{0,7}\d?)?"
)
_FOREIGN_DIGIT = re.compile(r"(?![0-9])\d")
# Up to this many doses, such as "10 mg" and "20 mg", make a plausible factor.
_MOST_NUMERIC_LEVELS = 5
TRUTH_WORDS = frozenset(["true", "false"])


class _Parsed(NamedTuple):
    #: NaN for gaps and words.
    values: Array
    #: The code point of each cell's currency or percent sign, or 0. None if there is no sign.
    symbols: NDArray[np.uint32] | None
    #: What is neither a number nor a gap, in the order of the rows, and the first one's position.
    words: Counter[str]
    first_word: int


def as_numbers(
    name: str,
    cells: Cells,
    decimal: str,
    options: ReadOptions,
    *,
    known: bool = False,
    earlier: str | None = None,
) -> Array | None:
    """Return the numbers, or None if the column is mostly words and not `known` to be numbers.

    `earlier` is a number from a row before these, whose unit they must share. Its position is -1.
    """
    values, symbols, words, first_word = _parse(cells, decimal, options)
    if words:
        if not (known or _is_numeric(values, words, int(np.count_nonzero(~np.isnan(values))))):
            return None
        raise BadCell(first_word, _not_a_number(name, words, decimal, options))
    _check_units(cells, values, symbols, earlier, decimal)
    check_finite(values)
    return values


def _parse(
    cells: Cells, decimal: str, options: ReadOptions, times: Sequence[int] | None = None
) -> _Parsed:
    """With `times`, each cell stands for that many."""
    values, symbols = cells.numbers(decimal)
    words: Counter[str] = Counter()
    first_word = 0
    if (unread := np.isnan(values)).any():
        rest, positions = Tally(*cells.distinct(unread)), np.flatnonzero(unread)
        counts = rest.counts() if times is None else np.compress(unread, times).tolist()
        late = np.full(len(counts), np.nan)
        for index, cell in enumerate(map(str.strip, rest.cells)):
            if is_gap(cell, options):
                continue
            if (value := _in_foreign_digits(cell, decimal)) is not None:
                late[index] = value
                continue
            if not words:
                first_word = int(positions[rest.first(index)])
            words[cell] += counts[index]
        values[positions] = late[rest.codes]
    blank_codes(values, decimal, options)
    return _Parsed(values, symbols, words, first_word)


def _in_foreign_digits(cell: str, decimal: str) -> float | None:
    """Read a number in a script with its own digits, such as Arabic or Devanagari."""
    if cell.isascii():
        return None
    return parse_number(_FOREIGN_DIGIT.sub(lambda digit: str(int(digit[0])), cell), decimal)


def stray_word(
    name: str, counts: Mapping[str, int], decimal: str, options: ReadOptions
) -> BadCell | None:
    """The fault that `as_numbers` finds in a column of words and numbers, from a count of cells.

    The position is among the keys of `counts`, which are in the order of the rows.
    """
    times = list(counts.values())
    values, _, words, first_word = _parse(Cells.of(list(counts)), decimal, options, times)
    if not words or not _is_numeric(values, words, int(np.dot(times, ~np.isnan(values)))):
        return None
    return BadCell(first_word, _not_a_number(name, words, decimal, options))


def as_text(name: str, tally: Tally, options: ReadOptions) -> Variable:
    """Return a factor whose levels are the tidied cells, sorted."""
    gaps, own = {*options.na, *(MISSING_TEXT if options.default_na else ())}, wanted_of(options)
    gaps = gaps.difference(options.keep_levels) | {""}
    if own.verbatim:
        texts = [cell.strip() for cell in tally.cells]
    else:
        texts = [cell if cell in own.spellings else tidy(cell) for cell in tally.cells]
    for index, text in enumerate(() if own.verbatim else texts):
        if SHEET_ERROR.fullmatch(text) and text not in gaps and text not in options.keep_levels:
            raise BadCell(tally.first(index), _sheet_error(text))
    levels = sorted(set(texts) - gaps)
    positions = {level: position for position, level in enumerate(levels)}
    codes = np.array([positions.get(text, math.nan) for text in texts], dtype=np.float64)
    return Variable(name, codes[tally.codes], tuple(levels))


def as_truth(text: Variable) -> Mask:
    """Return booleans for "true" and "false" in any case, masked in the gaps."""
    words = [level.lower() for level in text.levels or ()]
    if odd := [code for code, word in enumerate(words) if word not in TRUTH_WORDS]:
        position = int(np.argmax(np.isin(text.values, odd)))
        level = (text.levels or ())[int(text.values[position])]
        raise BadCell(
            position,
            f"{quote(level)} is neither true nor false, as the first rows are. "
            f"Correct it, or pass {flag('--factor', text.name)}.",
        )
    values = np.isin(text.values, [code for code, word in enumerate(words) if word == "true"])
    gaps = np.isnan(text.values)
    return np.ma.array(values, mask=gaps) if gaps.any() else values


def blank_codes(
    values: Array, decimal: str, options: ReadOptions, stored: DTypeLike = np.float64
) -> None:
    """Turn codes such as --na -999 into NaN, in place, however the file spells the number.

    If the file `stored` its numbers in a narrower type, the codes were rounded to it too.
    """
    for code in options.na:
        value = Cells.of([code]).numbers(decimal)[0][0]
        with np.errstate(over="ignore"):
            rounded = float(value.astype(stored))
        values[values == (rounded if math.isfinite(rounded) else value)] = math.nan


def check_finite(values: Array) -> None:
    """Refuse a column that holds an infinity."""
    if (infinite := np.isinf(values)).any():
        position = int(infinite.argmax())
        raise BadCell(
            position,
            "the value is infinite or too large. Correct it, or pass "
            f"--na={values[position]} to read it as missing.",
        )


def _is_numeric(values: Array, counts: Counter[str], n_numbers: int) -> bool:
    """Whether a column with words in it was meant to be numbers, and so must not be a factor."""
    misspelt = sum(count for word, count in counts.items() if is_number(word))
    if 2 * (n_numbers + misspelt) >= n_numbers + counts.total():
        return True
    # Words may fill most rows, as "not measured" can, and yet be few among the distinct values.
    units = Counter(found["unit"] for word in counts if (found := _measurement(word)))
    measurements = max(units.values(), default=0)
    distinct = np.unique(values[~np.isnan(values)]).size + measurements
    return distinct > max(_MOST_NUMERIC_LEVELS, len(counts) - measurements)


def _measurement(word: str) -> re.Match[str] | None:
    """Times, dates and versions such as 10.00.00 are digits and marks too, but no quantities."""
    found = _MEASUREMENT.fullmatch(word)
    return found if found and is_number(found["size"]) else None


def _not_a_number(name: str, words: Counter[str], decimal: str, options: ReadOptions) -> str:
    cell, others = next(iter(words)), words.total() - 1
    if SHEET_ERROR.fullmatch(cell):
        return _sheet_error(cell)
    more = f" (nor {'is' if others == 1 else 'are'} {others:,} more below it)" if others else ""
    factor = f"{flag('--factor', name)} if the column holds categories"
    if is_number(cell):
        mark, other = ("point", "comma") if decimal == "." else ("comma", "point")
        return (
            f"{quote(cell)} is not a number with a decimal {mark}{more}. Correct it, or pass "
            f"--decimal {other} if that is the file's mark, or {factor}."
        )
    found = _MEASUREMENT.fullmatch(cell)
    mend = "Remove the unit" if found and found["unit"] else "Correct it"
    # Who turns off the usual marks has a category among them, which --na would take away again.
    here = not options.default_na and cell.casefold() in MISSING_NUMBER
    gap = flag("--na-in", f"{name}={cell}") if here else flag("--na", cell)
    return (
        f"{quote(cell)} is not a number{more}. {mend}, or pass {gap} to read it "
        f"as missing, --skip-row if the row is not data, or {factor}."
    )


def _sheet_error(cell: str) -> str:
    return (
        f"{quote(cell)} is a spreadsheet error. Correct it, or pass {flag('--na', cell)} "
        "to read it as missing."
    )


def _check_units(
    cells: Cells,
    values: Array,
    symbols: NDArray[np.uint32] | None,
    earlier: str | None,
    decimal: str,
) -> None:
    """Refuse two currencies in a column, or percentages among plain numbers."""
    before = None if earlier is None else Cells.of([earlier]).numbers(decimal)[1]
    if symbols is None and before is None:
        return
    positions = np.flatnonzero(~np.isnan(values))
    units = np.zeros_like(positions) if symbols is None else symbols[positions]
    if earlier is not None:
        positions, units = np.append(-1, positions), np.append(before or 0, units)
    if ord("%") not in units:
        positions, units = positions[units != 0], units[units != 0]
    if not units.size or (units == units[0]).all():
        return
    usual = units == Counter(units.tolist()).most_common(1)[0][0]
    odd, example = int(positions[usual.argmin()]), int(positions[usual.argmax()])
    texts = [quote((cells[at] if at >= 0 else str(earlier)).strip()) for at in (odd, example)]
    raise BadCell(
        odd,
        f"{texts[0]} is not in the same unit as {texts[1]}. Write the whole column in one unit.",
    )
