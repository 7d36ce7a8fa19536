//! Line ends, and the lines that hold no data. A line ends with LF, CR LF or CR.

use memchr::{memchr_iter, memchr2};

/// The number of line ends.
pub fn count_lines(text: &[u8]) -> usize {
    let lone_returns = memchr_iter(b'\r', text).filter(|&at| text.get(at + 1) != Some(&b'\n'));
    memchr_iter(b'\n', text).count() + lone_returns.count()
}

/// The length of the line end with which `text` begins, or 0.
pub(crate) fn line_end(text: &[u8]) -> usize {
    match text {
        [b'\r', b'\n', ..] => 2,
        [b'\r' | b'\n', ..] => 1,
        _ => 0,
    }
}

/// The first line, with its end.
pub(crate) fn first_line(text: &[u8]) -> &[u8] {
    memchr2(b'\n', b'\r', text).map_or(text, |at| &text[..at + line_end(&text[at..])])
}

/// Whether `text` has more than `limit` characters.
pub(crate) fn is_longer(text: &[u8], limit: usize) -> bool {
    text.len() > limit && String::from_utf8_lossy(text).chars().count() > limit
}

/// White space as Python's `str.strip` has it, which adds four separators to Unicode's.
pub(crate) fn is_space(character: char) -> bool {
    character.is_whitespace() || ('\x1c'..='\x1f').contains(&character)
}

/// Whether a cell holds nothing but white space and dashes, as a rule or "no units" does.
pub fn is_blank(cell: &[u8]) -> bool {
    !cell.last().is_some_and(u8::is_ascii_alphanumeric)
        && String::from_utf8_lossy(cell).chars().all(|character| {
            is_space(character) || matches!(character, '-' | '\u{2013}' | '\u{2014}')
        })
}

/// Whether the first line is a rule under the names, or the fence around a Markdown table.
pub fn is_decoration(text: &[u8]) -> bool {
    if let Some(rest) = text.strip_prefix(b"```") {
        let rest = String::from_utf8_lossy(first_line(rest));
        return rest.trim_end_matches(is_space).chars().all(|c| c.is_alphanumeric() || c == '_');
    }
    let length = text.iter().take_while(|byte| b"-=+|: ".contains(byte)).count();
    let (rule, rest) = text.split_at(length);
    (rest.is_empty() || line_end(rest) > 0)
        && rule.windows(3).any(|run| run == b"---" || run == b"===")
}
