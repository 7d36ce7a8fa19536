//! The weighted cross-products of `f64` columns, without any rounding.
//!
//! Each value is an integer times a power of two. Products of those integers are added into bins,
//! one for each byte of the result, and the carries wait until the end.

use ndarray::{ArrayView1, Axis};
use subsetry_core::factor::Rows;
use subsetry_core::{Interrupt, Result};

/// Rows that are decoded at a time.
const BLOCK_ROWS: usize = 1024;

/// The bytes in half of an `i128`.
const HALF: usize = 8;

/// The cross-products of the constant 1, the predictors and the response, in that order.
///
/// The product of columns `i` and `j` is an integer times 2 to the power
/// `exponents[i] + exponents[j] + weight_exponent`.
pub struct Moments {
    /// The lower triangle of those integers by rows, in two's complement with the low byte first.
    pub integers: Vec<Vec<u8>>,
    pub exponents: Vec<i32>,
    pub weight_exponent: i32,
}

/// An integer below 2^60, and the byte of the sum at which it starts.
#[derive(Clone, Copy)]
struct Digit(i64, usize);

/// How a column's values become digits.
struct Scale {
    /// The exponent of the lowest bit that any value has.
    exponent: i32,
    /// The highest byte at which a digit starts.
    reach: usize,
}

/// An odd integer and an exponent, for a finite value other than zero.
fn decode(value: f64) -> (i64, i32) {
    let (biased, fraction) = ((value.to_bits() >> 52 & 0x7ff) as i32, value.to_bits() << 12 >> 12);
    let whole = (fraction | u64::from(biased > 0) << 52) as i64;
    let zeros = whole.trailing_zeros();
    ((whole >> zeros) * value.signum() as i64, biased.max(1) - 1075 + zeros as i32)
}

impl Scale {
    fn of(column: Option<ArrayView1<f64>>) -> Self {
        let values = column.iter().flatten().filter(|value| **value != 0.0);
        let exponents = values.map(|&value| decode(value).1).map(|exponent| (exponent, exponent));
        let (low, high) = exponents.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or((0, 0));
        Self { exponent: low, reach: (high - low) as usize / 8 }
    }

    fn digit(&self, value: f64) -> Digit {
        if value == 0.0 {
            return Digit(0, 0);
        }
        let (whole, exponent) = decode(value);
        let shift = (exponent - self.exponent) as usize;
        Digit(whole << (shift % 8), shift / 8)
    }
}

/// The low half of `value`, which is not negative, and its high half.
#[inline(always)]
fn halves(value: i128) -> (i128, i128) {
    (i128::from(value as u64), value >> 64)
}

#[inline(always)]
fn add(bins: &mut [i128], at: usize, term: i128) {
    let (low, high) = halves(term);
    bins[at] += low;
    bins[at + HALF] += high;
}

fn carried(bins: Vec<i128>) -> Vec<u8> {
    let (mut bytes, mut carry) = (Vec::with_capacity(bins.len() + 2 * HALF), 0);
    for bin in bins {
        carry += bin;
        bytes.push(carry as u8);
        carry >>= 8;
    }
    bytes.extend(carry.to_le_bytes());
    bytes
}

/// The moments of finite `rows`, at a few nanoseconds for each row and pair of columns.
pub fn moments(rows: Rows, interrupt: &Interrupt) -> Result<Moments> {
    rows.check()?;
    let data = rows.x.axis_iter(Axis(1)).chain([rows.y.view()]).map(Some);
    // `None` is a column of ones. The weights come first.
    let weights = rows.weights.as_ref().map(|weights| weights.view());
    let columns: Vec<Option<ArrayView1<f64>>> = [weights, None].into_iter().chain(data).collect();
    let scales: Vec<Scale> = columns.iter().map(|&column| Scale::of(column)).collect();
    let pairs = || (1..columns.len()).flat_map(|i| (1..=i).map(move |j| (i, j)));
    let reach = |(i, j): (usize, usize)| scales[0].reach + scales[i].reach + scales[j].reach;
    let mut sums: Vec<Vec<i128>> =
        pairs().map(|pair| vec![0; reach(pair) + 2 * HALF + 1]).collect();

    let mut digits = vec![Vec::new(); columns.len()];
    for start in (0..rows.y.len()).step_by(BLOCK_ROWS) {
        for ((digits, column), scale) in digits.iter_mut().zip(&columns).zip(&scales) {
            let block = start..rows.y.len().min(start + BLOCK_ROWS);
            digits.clear();
            digits.extend(block.map(|row| scale.digit(column.map_or(1.0, |column| column[row]))));
        }
        for ((i, j), bins) in pairs().zip(&mut sums) {
            interrupt.check()?;
            for ((weight, a), b) in digits[0].iter().zip(&digits[i]).zip(&digits[j]) {
                let (at, product) = (weight.1 + a.1 + b.1, i128::from(a.0) * i128::from(b.0));
                if weights.is_none() {
                    add(bins, at, product);
                } else {
                    let (low, high) = halves(product);
                    add(bins, at, low * i128::from(weight.0));
                    add(bins, at + HALF, high * i128::from(weight.0));
                }
            }
        }
    }
    Ok(Moments {
        integers: sums.into_iter().map(carried).collect(),
        exponents: scales[1..].iter().map(|scale| scale.exponent).collect(),
        weight_exponent: scales[0].exponent,
    })
}
