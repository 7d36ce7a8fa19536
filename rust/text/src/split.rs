//! From text that arrives in stretches to numbered rows.

use crate::delimited::{Extent, Scanner};
use crate::lines::{first_line, is_blank, is_decoration, is_longer};
use crate::plain::PlainRows;
use crate::spaced::{split_aligned, split_words};
use crate::{BadRow, Cell, Flaw, Mark};

/// What sets the cells of a row apart.
pub enum Dialect {
    Delimiter(char),
    /// Runs of spaces and tabs.
    Spaces,
    /// Gutters at these ascending positions in the line.
    Gutters(Vec<usize>),
}

/// What keeps a wrong file from filling the memory. Lengths count characters.
pub struct Limits {
    pub columns: usize,
    pub cell_length: usize,
    /// For a row that waits for the end of a quoted cell.
    pub row_length: usize,
}

/// Splits text into rows, and passes over those that are blank or mere decoration.
pub struct Splitter {
    dialect: Dialect,
    limits: Limits,
    text: Vec<u8>,
    /// Where the next row begins in `text`, and the number of its line.
    start: usize,
    number: usize,
    /// The number of cells in the latest row, which the next probably has too.
    width: usize,
    closed: bool,
}

impl Splitter {
    pub fn new(dialect: Dialect, limits: Limits) -> Self {
        Self { dialect, limits, text: Vec::new(), start: 0, number: 1, width: 0, closed: false }
    }

    /// Adds whole lines. Only the last of the file may lack its end.
    pub fn feed(&mut self, lines: &[u8]) {
        self.text.drain(..std::mem::take(&mut self.start));
        self.text.extend_from_slice(lines);
    }

    /// Says that no more text will come.
    pub fn close(&mut self) {
        self.closed = true;
    }

    /// The next row with its number, or None if more text is needed.
    pub fn next_row(&mut self) -> Result<Option<(usize, Vec<String>)>, BadRow> {
        let owned = |cell: &Cell| String::from_utf8_lossy(cell).into();
        self.with_row(|number, cells| (number, cells.iter().map(owned).collect()))
    }

    /// Hands the next row to `take`. None if more text is needed.
    pub(crate) fn with_row<T>(
        &mut self,
        take: impl FnOnce(usize, &[Cell]) -> T,
    ) -> Result<Option<T>, BadRow> {
        while self.start < self.text.len() {
            let (text, number) = (&self.text[self.start..], self.number);
            let bad = |flaw| BadRow { number, flaw };
            let mut cells = Vec::with_capacity(self.width);
            let Some(extent) = self.split(text, &mut cells).map_err(bad)? else {
                let too_long = is_longer(text, self.limits.row_length);
                return if too_long { Err(bad(Flaw::LongRow)) } else { Ok(None) };
            };
            self.start += extent.bytes;
            self.number += extent.lines;
            if cells.iter().all(|cell| is_blank(cell)) {
                continue;
            }
            if cells.len() > self.limits.columns {
                return Err(bad(Flaw::Wide(cells.len())));
            }
            self.width = cells.len();
            return Ok(Some(take(number, &cells)));
        }
        Ok(None)
    }

    /// How to read rows of `width` the fast way, if the dialect allows one.
    pub(crate) fn plain_rows(&self, width: usize, mark: Mark) -> Option<PlainRows> {
        let delimiter = match self.dialect {
            Dialect::Delimiter(delimiter) => u8::try_from(delimiter).ok().filter(u8::is_ascii)?,
            Dialect::Spaces => b' ',
            Dialect::Gutters(_) => return None,
        };
        let numeric = delimiter.is_ascii_digit() || [b'-', mark.byte()].contains(&delimiter);
        let rows =
            PlainRows { delimiter, mark: mark.byte(), longest_cell: self.limits.cell_length };
        (!numeric && width < self.limits.columns).then_some(rows)
    }

    /// The text at hand, where the next row begins in it, and the number of that row.
    pub(crate) fn position(&self) -> (&[u8], usize, usize) {
        (&self.text, self.start, self.number)
    }

    /// Passes over one line, which ends at `end`.
    pub(crate) fn skip_line(&mut self, end: usize) {
        (self.start, self.number) = (end, self.number + 1);
    }

    /// Appends the cells of the first row of `text`. None if that row is not complete.
    fn split<'a>(&self, text: &'a [u8], cells: &mut Vec<Cell<'a>>) -> Result<Option<Extent>, Flaw> {
        let one_line = |line: &[u8]| Ok(Some(Extent { bytes: line.len(), lines: 1 }));
        if is_decoration(text) {
            return one_line(first_line(text));
        }
        match &self.dialect {
            Dialect::Delimiter(delimiter) => {
                let mut bytes = [0; 4];
                let delimiter = delimiter.encode_utf8(&mut bytes).as_bytes();
                Scanner::new(text, delimiter, self.limits.cell_length).record(cells, !self.closed)
            }
            Dialect::Spaces => {
                let line = first_line(text);
                split_words(line, cells);
                one_line(line)
            }
            Dialect::Gutters(cuts) => {
                let line = first_line(text);
                split_aligned(line, cuts, cells);
                one_line(line)
            }
        }
    }
}
