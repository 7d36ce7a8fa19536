//! The cells of one column, and what can be learnt from all of them.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::entry::Entry;
use crate::lines::is_space;
use crate::number::{Mark, parse_number, parse_plain};

/// A column, whose text lies among that of the other columns of its rows.
pub struct Cells {
    pub(crate) text: Arc<Vec<u8>>,
    pub(crate) entries: Vec<Entry>,
    /// The decimal mark with which the entries' digits were read.
    pub(crate) mark: Mark,
}

impl<C: AsRef<[u8]>> FromIterator<C> for Cells {
    fn from_iter<I: IntoIterator<Item = C>>(cells: I) -> Self {
        let mut text = Vec::new();
        let entries =
            cells.into_iter().map(|cell| Entry::append(&mut text, cell.as_ref())).collect();
        Self { text: Arc::new(text), entries, mark: Mark::Point }
    }
}

impl Cells {
    /// The cells with NUL after each, which none may hold. It is how they are pickled.
    pub fn joined(&self) -> Vec<u8> {
        let mut joined = Vec::new();
        for cell in self.iter() {
            joined.extend_from_slice(cell);
            joined.push(0);
        }
        joined
    }

    /// The inverse of [`Self::joined`].
    pub fn from_joined(joined: &[u8]) -> Self {
        joined.split_inclusive(|&byte| byte == 0).map(|cell| &cell[..cell.len() - 1]).collect()
    }

    pub fn height(&self) -> usize {
        self.entries.len()
    }

    pub fn get(&self, position: usize) -> Option<&[u8]> {
        Some(self.entries.get(position)?.cell(&self.text))
    }

    fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.entries.iter().map(|entry| entry.cell(&self.text))
    }

    /// The position of the first cell that holds more than white space.
    pub fn first_filled(&self) -> Option<usize> {
        self.iter().position(|cell| !String::from_utf8_lossy(cell).chars().all(is_space))
    }

    /// The value of each cell, or NaN. If any has a currency or percent sign, also the code point
    /// of each one's sign, or 0.
    pub fn numbers(&self, mark: Mark) -> (Vec<f64>, Option<Vec<u32>>) {
        let mut symbols = None;
        let mut parse = |position: usize, cell| {
            parse_plain(cell, mark).or_else(|| {
                let number = parse_number(cell, mark)?;
                if let Some(symbol) = number.symbol {
                    symbols.get_or_insert_with(|| vec![0; self.height()])[position] = symbol.into();
                }
                Some(number.value)
            })
        };
        let known = |entry: &Entry| entry.decimal().filter(|_| mark == self.mark)?.value();
        let values = self.entries.iter().enumerate().map(|(position, entry)| {
            known(entry).or_else(|| parse(position, entry.cell(&self.text))).unwrap_or(f64::NAN)
        });
        (values.collect(), symbols)
    }

    /// The different cells in the order of their first rows, and each row's position among them.
    ///
    /// Only the rows marked in `among` count, and the scan ends with the `most`-th different cell.
    pub fn distinct(&self, among: Option<&[bool]>, most: usize) -> (Vec<&[u8]>, Vec<isize>) {
        let (mut distinct, mut codes) = (Vec::new(), Vec::new());
        let mut known = FxHashMap::default();
        for (position, entry) in self.entries.iter().enumerate() {
            if among.is_some_and(|marks| marks.get(position) != Some(&true)) {
                continue;
            }
            if distinct.len() == most {
                break;
            }
            let cell = entry.cell(&self.text);
            codes.push(*known.entry(cell).or_insert_with(|| {
                distinct.push(cell);
                distinct.len() as isize - 1
            }));
        }
        (distinct, codes)
    }

    /// For each cell with a point or a comma, its position and its values with either mark.
    fn readings(&self) -> impl Iterator<Item = (usize, Option<f64>, Option<f64>)> {
        let value = |cell, mark| parse_number(cell, mark).map(|number| number.value);
        let has_mark = |cell: &[u8]| cell.iter().any(|byte| matches!(byte, b'.' | b','));
        self.iter().enumerate().filter(move |(_, cell)| has_mark(cell)).map(
            move |(position, cell)| (position, value(cell, Mark::Point), value(cell, Mark::Comma)),
        )
    }

    /// Of the first `most` numbers that allow only one decimal mark, those with each: point, comma.
    pub fn votes(&self, most: usize) -> (usize, usize) {
        let votes = self.readings().filter(|(_, point, comma)| point.is_some() != comma.is_some());
        votes.take(most).fold((0, 0), |(points, commas), (_, point, _)| {
            if point.is_some() { (points + 1, commas) } else { (points, commas + 1) }
        })
    }

    /// The position of the first number, like 1,234, whose value depends on the decimal mark.
    pub fn first_ambiguous(&self) -> Option<usize> {
        self.readings().find_map(|(position, point, comma)| (point? != comma?).then_some(position))
    }
}
