//! One line whose cells are set apart by spaces.

use memchr::memchr;

use crate::Cell;
use crate::lines::is_space;

/// No-break spaces are not among these: they stand between thousands.
fn is_gap(byte: &u8) -> bool {
    matches!(byte, b'\t'..=b'\r' | 0x1c..=b' ')
}

/// Appends the cells between runs of spaces and tabs. Those within double quotes do not split.
pub fn split_words<'a>(mut line: &'a [u8], cells: &mut Vec<Cell<'a>>) {
    while let Some(start) = line.iter().position(|byte| !is_gap(byte)) {
        line = &line[start..];
        let (cell, rest) = quoted(line).unwrap_or_else(|| {
            let (word, rest) = line.split_at(line.iter().position(is_gap).unwrap_or(line.len()));
            (word.into(), rest)
        });
        cells.push(cell);
        line = rest;
    }
    // numpy.savetxt and gnuplot write the names as a comment.
    if cells.len() > 1 && *cells[0] == *b"#" {
        let name = cells.remove(1);
        cells[0] = [b"# ", &*name].concat().into();
    }
}

/// The first word and what follows it, if it both begins and ends with a quote.
fn quoted(line: &[u8]) -> Option<(Cell<'_>, &[u8])> {
    let inside = line.strip_prefix(b"\"")?;
    let (first, mut rest) = inside.split_at(memchr(b'"', inside)?);
    let mut cell = Cell::Borrowed(first);
    while rest.starts_with(b"\"\"") {
        let end = 2 + memchr(b'"', &rest[2..])?;
        cell.to_mut().extend_from_slice(&rest[1..end]);
        rest = &rest[end..];
    }
    rest.get(1).is_none_or(is_gap).then(|| (cell, &rest[1..]))
}

/// Appends the cells between the ascending positions `cuts`, which count characters. A line that
/// has text on one of them is split into words instead.
pub(crate) fn split_aligned<'a>(line: &'a [u8], cuts: &[usize], cells: &mut Vec<Cell<'a>>) {
    let mut rest = str::from_utf8(line).ok();
    let mut position = 0;
    for &cut in cuts {
        let Some(text) = rest else { break };
        let length = text.char_indices().nth(cut.saturating_sub(position));
        let (cell, after) = text.split_at(length.map_or(text.len(), |(at, _)| at));
        cells.push(cell.trim_matches(is_space).as_bytes().into());
        (rest, position) = (after.chars().next().is_none_or(is_space).then_some(after), cut);
    }
    if let Some(last) = rest {
        cells.push(last.trim_matches(is_space).as_bytes().into());
    } else {
        cells.clear();
        split_words(line, cells);
    }
}
