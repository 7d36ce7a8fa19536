//! The fast path for rows that hold no surprise: one line, the right width, and simple quotes.
//!
//! Whatever it declines goes the general way, through `delimited` or `spaced`, which define what
//! a row means.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, u8x32};

use crate::decimal::Decimal;
use crate::entry::Entry;
use crate::lines::line_end;

/// What plain rows look like.
#[derive(Clone, Copy)]
pub(crate) struct PlainRows {
    /// An ASCII character that is no part of a number. A space stands for any run of spaces.
    pub delimiter: u8,
    pub mark: u8,
    pub longest_cell: usize,
}

impl PlainRows {
    /// Adds a cell of the line at `start` to each of `columns`, and returns where that line ends.
    ///
    /// The entries point into a copy of the line that will begin at `offset`. On None, some
    /// columns may have a new entry.
    pub fn read(
        self,
        text: &[u8],
        start: usize,
        offset: usize,
        columns: &mut [Vec<Entry>],
    ) -> Option<usize> {
        let shift = offset.wrapping_sub(start);
        dispatch!(Level::new(), simd => self.row(simd, text, start, shift, columns))
    }

    #[inline(always)]
    fn row<S: Simd>(
        self,
        simd: S,
        text: &[u8],
        mut at: usize,
        shift: usize,
        columns: &mut [Vec<Entry>],
    ) -> Option<usize> {
        let mut columns = columns.iter_mut();
        while let Some(column) = columns.next() {
            let number = Decimal::parse(simd, text, at, self.mark);
            if let Some(number) = number
                && text.get(at + number.length) == Some(&self.delimiter)
            {
                column.push(Entry::number(at.wrapping_add(shift), number));
                at += number.length + 1;
                continue;
            }
            let (start, end);
            (start, end, at) = self.cell(simd, text, at)?;
            let number = Decimal::parse(simd, text, start, self.mark);
            column.push(match number.filter(|number| number.length == end - start) {
                Some(number) => Entry::number(start.wrapping_add(shift), number),
                None => Entry::text(start.wrapping_add(shift), end - start),
            });
            if text.get(at) != Some(&self.delimiter) {
                return columns.next().is_none().then(|| past_line_end(text, at))?;
            }
            at += 1;
        }
        // A delimiter at the end only adds a blank cell.
        past_line_end(text, past_spaces(text, at))
    }

    /// Any cell: where its text starts and ends, and where its quotes end.
    #[inline(always)]
    fn cell<S: Simd>(self, simd: S, text: &[u8], at: usize) -> Option<(usize, usize, usize)> {
        let at = past_spaces(text, at);
        let quotes = usize::from(*text.get(at)? == b'"');
        let (start, stop) = (at + quotes, if quotes == 1 { b'"' } else { self.delimiter });
        // No control character is expected inside a cell. Between words, more of them are spaces.
        let end = find(simd, text, start, stop, if stop == b' ' { b' ' } else { b'\r' })?;
        let unclosed = quotes == 1 && text[end] != b'"';
        if unclosed || end - start > self.longest_cell || (stop == b' ' && end == start) {
            return None;
        }
        Some((start, end, end + quotes))
    }
}

#[inline(always)]
fn past_spaces(text: &[u8], mut at: usize) -> usize {
    while text.get(at) == Some(&b' ') {
        at += 1;
    }
    at
}

#[inline(always)]
fn past_line_end(text: &[u8], at: usize) -> Option<usize> {
    Some(at + line_end(&text[at..])).filter(|&end| end > at)
}

/// The next byte that is `stop` or at most `control`. None if the search nears the end of `text`.
#[inline(always)]
fn find<S: Simd>(simd: S, text: &[u8], mut at: usize, stop: u8, control: u8) -> Option<usize> {
    loop {
        let bytes = u8x32::from_slice(simd, text.get(at..at + 32)?);
        match (bytes.simd_eq(stop) | bytes.simd_le(control)).to_bitmask() {
            0 => at += 32,
            found => return Some(at + found.trailing_zeros() as usize),
        }
    }
}
