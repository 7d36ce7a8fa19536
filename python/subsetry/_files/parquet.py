"""From a Parquet file to a table."""

import contextlib
import re
from collections.abc import Iterator
from functools import partial
from typing import IO, Any

import numpy as np

from subsetry._common.formatting import printable
from subsetry._common.optional_imports import require
from subsetry._common.types import Array
from subsetry._core.text import Cells
from subsetry._files.batches import batch_height
from subsetry._files.columns import (
    NO_HINT,
    Field,
    Part,
    build_table,
    column_names,
    options_by_column,
    peek,
    stored_numbers,
)
from subsetry._files.dates import times_as_days
from subsetry._files.limits import check_width
from subsetry._files.messages import flag, quote
from subsetry._files.notation import Notation
from subsetry._files.options import ReadOptions
from subsetry._files.table import FileTable
from subsetry.errors import InputError

_PURPOSE = "Reading a Parquet file"
# Without a buffer, pyarrow reads a whole row group at once, however large.
_BUFFER_BYTES = 1 << 16
# An index without a name keeps these even when another library rewrites the file.
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")
_TICKS_PER_DAY = {unit: 86_400 * 1000**power for power, unit in enumerate(["s", "ms", "us", "ns"])}


def read_parquet(stream: IO[bytes], options: ReadOptions, *, whole: bool) -> FileTable:
    """Read a seekable stream. Rows are numbered from 1."""
    arrow = require("pyarrow", extra="files", purpose=_PURPOSE)
    parquet = require("pyarrow.parquet", extra="files", purpose=_PURPOSE)
    with _reporting_damage(arrow):
        file = parquet.ParquetFile(stream, buffer_size=_BUFFER_BYTES, pre_buffer=False)
        schema = file.schema_arrow
        header, index = schema.names, _index_columns(schema.pandas_metadata)
    check_width(len(header), "The file")
    height = batch_height(len(header))
    size = None if whole or file.metadata.num_rows <= height else height
    first, parts = peek(_parts(arrow, file, size, options) if header else iter(()))

    names, fields, doubts = column_names(header), {}, {}
    for position, (name, own) in enumerate(options_by_column(options, names).items()):
        kind = first.data.schema.types[position]
        factor = bool(own.factors) or arrow.types.is_dictionary(kind)
        # Decimals go by way of their digits, which rounds them correctly.
        notation = Notation("." if arrow.types.is_decimal(kind) else options.decimal, NO_HINT)
        take = partial(_take, arrow, name, position, own, factor)
        fields[name] = Field(take, own, notation, factor)
        if arrow.types.is_duration(kind) and not factor:
            doubts[name] = times_as_days(name)
    table = build_table(fields, first, parts, doubts)
    if options.row_names is not False:
        table.row_names = [
            name
            for name, given in zip(names, header, strict=True)
            if given in index or _UNNAMED_INDEX.fullmatch(given)
        ]
    return table


def _index_columns(metadata: Any) -> list[str]:
    """The columns in which pandas has saved an index. A range is described, and has none."""
    listed = metadata.get("index_columns") if isinstance(metadata, dict) else None
    return [name for name in listed if isinstance(name, str)] if isinstance(listed, list) else []


@contextlib.contextmanager
def _reporting_damage(arrow: Any) -> Iterator[None]:
    try:
        yield
    except (arrow.ArrowException, OSError, ValueError) as error:
        reason = printable(str(error).strip())
        raise InputError(f"The Parquet file is damaged or cut short ({reason}).") from None


def _parts(arrow: Any, file: Any, size: int | None, options: ReadOptions) -> Iterator[Part]:
    """Yield `size` rows at a time, or all at once."""
    start = 1
    with _reporting_damage(arrow):
        read = partial(file.iter_batches, size, use_threads=False)
        for data in read() if size else [file.read(use_threads=False)]:
            # pyarrow decodes text only on demand, so damage to it would otherwise surface later.
            data.validate(full=True)
            numbers = np.arange(start, start := start + data.num_rows, dtype=np.int64)
            if options.skip_rows:
                kept = ~np.isin(numbers, options.skip_rows)
                data, numbers = data.filter(kept), numbers[kept]
            if numbers.size:
                yield Part(numbers, data)


def _take(
    arrow: Any, name: str, position: int, options: ReadOptions, factor: bool, data: Any
) -> Array | Cells:
    column = data.column(position)
    kind, types = column.type, arrow.types
    if not factor and (types.is_integer(kind) or types.is_floating(kind)):
        return stored_numbers(column.to_numpy(zero_copy_only=False), options)
    if not factor and types.is_duration(kind):
        per_day = _TICKS_PER_DAY[kind.unit]
        days, ticks = np.divmod(column.cast(arrow.int64()).fill_null(0).to_numpy(), per_day)
        gaps = column.is_null().to_numpy(zero_copy_only=False)
        return stored_numbers(np.where(gaps, np.nan, days + ticks / per_day), options)
    # A column of numbers with one bad cell is saved as text, so text is typed as in a text file.
    try:
        return Cells.of(column.cast(arrow.string()).to_pylist())
    except arrow.ArrowException:
        raise InputError(
            f"Column {quote(name)} holds {printable(str(kind))}, not numbers or text. "
            f"Pass {flag('--exclude', name)} to leave it out."
        ) from None
