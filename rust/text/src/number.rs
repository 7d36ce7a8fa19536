//! The number that a cell spells. Every value is rounded correctly.

use unicode_normalization::UnicodeNormalization;

use crate::lines::is_space;

/// What stands before the decimals. The other one may stand between thousands.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Mark {
    Point,
    Comma,
}

/// A cell's value, with the currency or percent sign that stood beside it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Number {
    pub value: f64,
    pub symbol: Option<char>,
}

const CURRENCIES: [char; 7] = ['$', '€', '£', '¥', '₹', '₩', '₽'];

impl Mark {
    pub(crate) fn byte(self) -> u8 {
        if self == Self::Point { b'.' } else { b',' }
    }
}

/// Reads a number as a program writes it, `inf` and `nan` included.
pub(crate) fn parse_plain(cell: &[u8], mark: Mark) -> Option<f64> {
    let cell = cell.trim_ascii();
    if mark == Mark::Point {
        return fast_float2::parse(cell).ok();
    }
    // A longer cell is left to `parse_number`.
    let mut buffer = [0; 32];
    buffer.get_mut(..cell.len())?.copy_from_slice(cell);
    let swapped = buffer.map(|byte| match byte {
        b',' => b'.',
        b'.' => b',',
        other => other,
    });
    fast_float2::parse(&swapped[..cell.len()]).ok()
}

/// Reads a number as a spreadsheet displays it: `1,234.5`, `(3.5)`, `3.5-`, `$12`, `1.5D+02`.
pub fn parse_number(cell: &[u8], mark: Mark) -> Option<Number> {
    if cell.is_ascii() && !cell.iter().any(u8::is_ascii_digit) {
        return None;
    }
    let cell = str::from_utf8(cell).ok()?;
    if cell.is_ascii() {
        return parse_normal(cell, mark);
    }
    // Normalising would turn a power or a footnote mark into one more digit.
    let raised_or_circled =
        |c| matches!(c, '²' | '³' | '¹' | '\u{2070}'..='\u{209f}' | '\u{2460}'..='\u{24ff}');
    if !cell.contains(char::is_numeric) || cell.contains(raised_or_circled) {
        return None;
    }
    let plain = |character| match character {
        '\u{2212}' | '\u{2013}' => '-',
        '\u{2019}' => '\'',
        other => other,
    };
    let normal: String = cell.nfkc().map(plain).collect();
    parse_normal(normal.trim_matches(['\u{200b}', '\u{feff}']), mark)
}

fn parse_normal(cell: &str, mark: Mark) -> Option<Number> {
    let (decimal, thousands) = if mark == Mark::Point { ('.', ',') } else { (',', '.') };
    let cell = cell.trim_matches(is_space);
    let bracketed = cell.strip_prefix('(').and_then(|inside| inside.strip_suffix(')'));
    let mut text = Cursor(bracketed.unwrap_or(cell));

    let sign = text.one_of(&['-', '+']);
    let before = text.one_of(&CURRENCIES);
    let late_sign = before.and_then(|_| {
        text.one_of(&[' ']);
        text.one_of(&['-'])
    });
    let whole = text.whole_part(thousands)?;
    let fraction = text.one_of(&[decimal]).map_or("", |_| text.digits());
    if whole.is_empty() && fraction.is_empty() {
        return None;
    }
    let exponent = text.exponent()?;
    let last_sign = text.one_of(&['-']);
    let padded = text.one_of(&[' ']).is_some();
    let after = text.one_of(&CURRENCIES).or_else(|| text.one_of(&['%']));

    let mut signs = [bracketed.map(|_| '-'), sign, late_sign, last_sign].into_iter().flatten();
    let negative = signs.next() == Some('-');
    if signs.next().is_some() || !text.0.is_empty() || (padded && after.is_none()) {
        return None;
    }
    let mut plain = Vec::with_capacity(cell.len() + 4);
    plain.extend(whole.bytes().filter(u8::is_ascii_digit));
    [".", fraction, "0e", exponent].iter().for_each(|part| plain.extend(part.as_bytes()));
    let size: f64 = fast_float2::parse(plain).ok()?;
    Some(Number { value: if negative { -size } else { size }, symbol: before.or(after) })
}

/// The text that is left of a cell. Each method takes one part of a number from its front.
struct Cursor<'a>(&'a str);

impl<'a> Cursor<'a> {
    fn one_of(&mut self, choices: &[char]) -> Option<char> {
        let first = self.0.chars().next().filter(|first| choices.contains(first))?;
        self.0 = &self.0[first.len_utf8()..];
        Some(first)
    }

    fn digits(&mut self) -> &'a str {
        let digits;
        (digits, self.0) = self.0.split_at(self.0.bytes().take_while(u8::is_ascii_digit).count());
        digits
    }

    fn taken_from(&self, start: &'a str) -> &'a str {
        &start[..start.len() - self.0.len()]
    }

    /// The digits before the mark, with their separators. None if those are out of place.
    fn whole_part(&mut self, thousands: char) -> Option<&'a str> {
        let start = self.0;
        let first = self.digits();
        let mut separator = None;
        // Whether the groups between the first and the last are of three digits, or of two as in
        // lakhs and crores.
        let (mut threes, mut twos, mut last) = (true, first.len() <= 2, None);
        while self.0.as_bytes().get(1).is_some_and(u8::is_ascii_digit)
            && let Some(found) = self.one_of(&[thousands, ' ', '\''])
        {
            if *separator.get_or_insert(found) != found {
                return None;
            }
            if let Some(inner) = last.replace(self.digits().len()) {
                threes &= inner == 3;
                twos &= inner == 2 && found == thousands;
            }
        }
        let leads = (1..=3).contains(&first.len()) && !first.starts_with('0');
        (last.is_none() || (leads && last == Some(3) && (threes || twos)))
            .then(|| self.taken_from(start))
    }

    /// The power of ten. Fortran's `D` needs a sign, since "3D6" is more often a name.
    fn exponent(&mut self) -> Option<&'a str> {
        let Some(letter) = self.one_of(&['e', 'E', 'd', 'D']) else { return Some("0") };
        let start = self.0;
        let signed = self.one_of(&['-', '+']).is_some();
        (!self.digits().is_empty() && (signed || matches!(letter, 'e' | 'E')))
            .then(|| self.taken_from(start))
    }
}
