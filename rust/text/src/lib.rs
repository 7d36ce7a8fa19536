//! The loops over the cells of a text file.
//!
//! ```text
//! lines -> Splitter -> rows -> Gatherer -> Cells of each column -> numbers, or distinct cells
//! ```
//!
//! Python decides the dialect, the header and each column's kind, and words every message. Text is
//! UTF-8, held as bytes. Bytes that are not UTF-8 give replacement characters, and never a panic.

mod cells;
mod decimal;
mod delimited;
mod entry;
mod gather;
mod lines;
mod number;
mod plain;
mod spaced;
mod split;

pub use cells::Cells;
pub use gather::{Gatherer, Layout, is_comment};
pub use lines::{count_lines, is_blank, is_decoration};
pub use number::{Mark, Number, parse_number};
pub use spaced::split_words;
pub use split::{Dialect, Limits, Splitter};

/// A cell, which borrows from its line unless quotes had to be taken out of it.
pub type Cell<'a> = std::borrow::Cow<'a, [u8]>;

/// Why a row cannot be read.
#[derive(Debug, Clone, Copy)]
pub enum Flaw {
    OpenQuote,
    LongCell,
    LongRow,
    /// It has this many cells, which is over the limit.
    Wide(usize),
    /// It has this many cells, which does not fit the header.
    Misfit(usize),
}

/// A row that cannot be read, by the number of its first line.
#[derive(Debug, Clone, Copy)]
pub struct BadRow {
    pub number: usize,
    pub flaw: Flaw,
}
