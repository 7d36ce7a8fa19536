//! One record of CSV, read as Python's `csv` reads it with `skipinitialspace`.
//!
//! `csv-core` cannot skip the spaces before a quote, and does not say when text follows one, which
//! is how a stray quote is told from a cell of several lines.

use memchr::memchr3;

use crate::lines::{is_longer, line_end};
use crate::{Cell, Flaw};

/// How much text a record takes.
pub(crate) struct Extent {
    pub bytes: usize,
    pub lines: usize,
}

/// A position in the text, and what the record has shown up to there.
pub(crate) struct Scanner<'a, 'd> {
    rest: &'a [u8],
    delimiter: &'d [u8],
    longest_cell: usize,
    lines: usize,
    /// Whether a quoted cell had text after its last quote, or no last quote.
    sloppy: bool,
}

impl<'a, 'd> Scanner<'a, 'd> {
    /// `text` is whole lines, and `delimiter` is not empty.
    pub fn new(text: &'a [u8], delimiter: &'d [u8], longest_cell: usize) -> Self {
        Self { rest: text, delimiter, longest_cell, lines: 1, sloppy: false }
    }

    /// Appends the cells of the first record. None if it goes on in `more` text that is to come.
    pub fn record(mut self, cells: &mut Vec<Cell<'a>>, more: bool) -> Result<Option<Extent>, Flaw> {
        let length = self.rest.len();
        loop {
            while let [b' ', rest @ ..] = self.rest {
                self.rest = rest;
            }
            let cell = if let [b'"', rest @ ..] = self.rest {
                self.rest = rest;
                let Some(cell) = self.quoted(more)? else { return Ok(None) };
                cell
            } else {
                Cell::Borrowed(self.bare())
            };
            self.check(&cell)?;
            cells.push(cell);
            if !self.at_delimiter() {
                break;
            }
            self.rest = &self.rest[self.delimiter.len()..];
        }
        // Padding after a quote does no harm in one line, but a stray quote swallows rows.
        if self.sloppy && self.lines > 1 {
            return Err(Flaw::OpenQuote);
        }
        Ok(Some(Extent {
            bytes: length - self.rest.len() + line_end(self.rest),
            lines: self.lines,
        }))
    }

    #[inline(always)]
    fn check(&self, cell: &[u8]) -> Result<(), Flaw> {
        if !is_longer(cell, self.longest_cell) {
            return Ok(());
        }
        Err(if self.lines > 1 { Flaw::OpenQuote } else { Flaw::LongCell })
    }

    #[inline(always)]
    fn at_delimiter(&self) -> bool {
        match self.delimiter {
            [only] => self.rest.first() == Some(only),
            several => self.rest.starts_with(several),
        }
    }

    #[inline(always)]
    fn at_cell_end(&self) -> bool {
        self.at_delimiter() || matches!(self.rest, [] | [b'\n' | b'\r', ..])
    }

    /// Takes the text up to the next delimiter or line end.
    #[inline(always)]
    fn bare(&mut self) -> &'a [u8] {
        let start = self.rest;
        loop {
            let found = memchr3(self.delimiter[0], b'\n', b'\r', self.rest);
            self.rest = &self.rest[found.unwrap_or(self.rest.len())..];
            if self.at_cell_end() {
                return &start[..start.len() - self.rest.len()];
            }
            // Another character begins with the same byte as the delimiter.
            self.rest = &self.rest[1..];
        }
    }

    /// Takes a cell whose opening quote has been passed.
    fn quoted(&mut self, more: bool) -> Result<Option<Cell<'a>>, Flaw> {
        let mut cell = Cell::Borrowed(self.up_to_quote());
        loop {
            match self.rest {
                [] if more => return self.check(&cell).map(|()| None),
                [] => {
                    self.sloppy = true;
                    return Ok(Some(cell));
                }
                [_, b'"', rest @ ..] => {
                    self.rest = rest;
                    cell.to_mut().push(b'"');
                    cell.to_mut().extend_from_slice(self.up_to_quote());
                }
                [_, rest @ ..] => {
                    self.rest = rest;
                    if !self.at_cell_end() {
                        self.sloppy = true;
                        cell.to_mut().extend_from_slice(self.bare());
                    }
                    return Ok(Some(cell));
                }
            }
        }
    }

    /// Takes the text before the next quote, and counts the lines that begin in it.
    #[inline(always)]
    fn up_to_quote(&mut self) -> &'a [u8] {
        let start = self.rest;
        loop {
            let found = memchr3(b'"', b'\n', b'\r', self.rest);
            self.rest = &self.rest[found.unwrap_or(self.rest.len())..];
            match line_end(self.rest) {
                0 => return &start[..start.len() - self.rest.len()],
                length => self.rest = &self.rest[length..],
            }
            self.lines += usize::from(!self.rest.is_empty());
        }
    }
}
