//! From the rows below the header to columns of one length.

use std::mem;
use std::sync::Arc;

use rustc_hash::FxHashSet;

use crate::entry::Entry;
use crate::lines::{is_blank, is_decoration, is_space};
use crate::plain::PlainRows;
use crate::{BadRow, Cell, Cells, Flaw, Mark, Splitter};

/// What a row of data looks like.
pub struct Layout {
    /// The number of columns. Cells beyond them must be blank.
    pub width: usize,
    /// The fewest cells in a row. The columns after these have no names.
    pub needed: usize,
    /// Files joined end to end, and listings in pages, repeat these cells. Empty if there are none.
    pub header: Vec<String>,
    /// The numbers of the rows to leave out.
    pub skipped: FxHashSet<usize>,
    /// The likely decimal mark. A wrong one only costs time.
    pub mark: Mark,
}

impl Layout {
    fn leaves_out<'a>(&self, number: usize, cells: impl Iterator<Item = &'a [u8]>) -> bool {
        self.skipped.contains(&number) || cells.eq(self.header.iter().map(String::as_bytes))
    }
}

/// Whether a row that begins with `cell` is a comment, and not a number or a spreadsheet's error.
pub fn is_comment(cell: &[u8]) -> bool {
    cell.strip_prefix(b"#").map(String::from_utf8_lossy).is_some_and(|rest| {
        let error = rest.len() > 1 && rest.ends_with(['!', '?']) && !rest.contains(is_space);
        !(error || rest.starts_with("N/A") || rest.starts_with(|c: char| c.is_ascii_digit()))
    })
}

/// Collects the rows of data, a batch at a time.
pub struct Gatherer {
    layout: Layout,
    numbers: Vec<i64>,
    /// What the entries of `columns` point into.
    text: Vec<u8>,
    columns: Vec<Vec<Entry>>,
}

impl Gatherer {
    pub fn new(layout: Layout) -> Self {
        Self {
            columns: vec![Vec::new(); layout.width],
            text: Vec::new(),
            numbers: Vec::new(),
            layout,
        }
    }

    /// The number of rows in the batch so far.
    pub fn height(&self) -> usize {
        self.numbers.len()
    }

    /// Adds a row, unless it is skipped, repeats the header or is a comment of another width.
    pub fn push(&mut self, number: usize, cells: &[Cell]) -> Result<(), BadRow> {
        let Layout { width, needed, .. } = self.layout;
        if self.layout.leaves_out(number, cells.iter().map(|cell| &**cell)) {
            return Ok(());
        }
        if cells.len() != width {
            if cells.first().is_some_and(|cell| is_comment(cell)) {
                return Ok(());
            }
            if cells.len() < needed || !cells.iter().skip(width).all(|cell| is_blank(cell)) {
                return Err(BadRow { number, flaw: Flaw::Misfit(cells.len()) });
            }
        }
        for (position, column) in self.columns.iter_mut().enumerate() {
            column
                .push(Entry::append(&mut self.text, cells.get(position).map_or(b"", |cell| cell)));
        }
        self.numbers.push(number as i64);
        Ok(())
    }

    /// Adds rows until the batch has `height` of them, or `rows` needs more text.
    pub fn pull(&mut self, rows: &mut Splitter, height: usize) -> Result<(), BadRow> {
        let plain = rows.plain_rows(self.layout.width, self.layout.mark);
        while self.height() < height {
            if plain.is_some_and(|plain| self.push_plain(plain, rows)) {
                continue;
            }
            match rows.with_row(|number, cells| self.push(number, cells))? {
                Some(outcome) => outcome?,
                None => break,
            }
        }
        Ok(())
    }

    /// Adds the next row if it is plain and is surely data. Otherwise nothing changes.
    fn push_plain(&mut self, plain: PlainRows, rows: &mut Splitter) -> bool {
        let (text, start, number) = rows.position();
        let (offset, last) = (self.text.len(), self.height());
        if !is_decoration(&text[start..])
            && let Some(end) = plain.read(text, start, offset, &mut self.columns)
        {
            self.text.extend_from_slice(&text[start..end]);
            let mut cells = self.columns.iter().map(|column| column[last].cell(&self.text));
            let comment = cells.clone().next().is_some_and(is_comment);
            if !(comment || self.layout.leaves_out(number, cells.clone()) || cells.all(is_blank)) {
                self.numbers.push(number as i64);
                rows.skip_line(end);
                return true;
            }
        }
        self.text.truncate(offset);
        self.columns.iter_mut().for_each(|column| column.truncate(last));
        false
    }

    /// Hands over the numbers of the rows and the columns, and begins the next batch.
    pub fn take(&mut self) -> (Vec<i64>, Vec<Cells>) {
        let (text, mark) = (Arc::new(renewed(&mut self.text)), self.layout.mark);
        let cells = |column| Cells { text: Arc::clone(&text), entries: renewed(column), mark };
        (renewed(&mut self.numbers), self.columns.iter_mut().map(cells).collect())
    }
}

/// Takes `items`, and leaves room for a few more than as many.
fn renewed<T>(items: &mut Vec<T>) -> Vec<T> {
    mem::replace(items, Vec::with_capacity(items.len() + items.len() / 16))
}
