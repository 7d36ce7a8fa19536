//! The commonest number, such as `-12.345`, read without a loop over its digits.
//!
//! The digits are found with the end of the cell, in a fraction of a general parser's time. They
//! are rounded to a double later, since two short loops overlap their steps better than one long.

use fearless_simd::prelude::*;
use fearless_simd::{i8x32, u8x32, u16x16, u32x8, u64x4};

const WIDTH: usize = 32;
const MOST_DIGITS: usize = 24;
/// A double holds any number of this many digits exactly.
const EXACT_DIGITS: usize = 15;

const TENS: [f64; EXACT_DIGITS + 1] =
    [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];

/// For each number of decimals k, `(r, s)` with r <= 2^s / 10^k <= r + 1 and r of 64 bits.
const RECIPROCALS: [(u64, u32); MOST_DIGITS + 1] = {
    let mut table = [(0, 0); MOST_DIGITS + 1];
    let mut decimals = 0;
    while decimals <= MOST_DIGITS {
        let fives = 5u128.pow(decimals as u32);
        let shift = 64 + fives.ilog2();
        table[decimals] = ((((1 << shift) - 1) / fives) as u64, shift + decimals as u32);
        decimals += 1;
    }
    table
};

/// A number as it is written, `length` bytes long: `digits` / 10^`decimals`, and a sign.
#[derive(Clone, Copy)]
pub(crate) struct Decimal {
    pub digits: u64,
    pub decimals: usize,
    pub negative: bool,
    pub length: usize,
}

impl Decimal {
    /// Reads an optional minus, digits, and optionally the `mark` and more digits, from `start` on.
    ///
    /// Declines if there are too many, and near either end of `text`.
    #[inline(always)]
    pub fn parse<S: Simd>(simd: S, text: &[u8], start: usize, mark: u8) -> Option<Self> {
        let around: &[u8; 3 * WIDTH] = text.get(start.checked_sub(WIDTH)?..)?.first_chunk()?;
        let load = |at: usize| u8x32::from_slice(simd, &around[at..at + WIDTH]) ^ b'0';
        let negative = around[WIDTH] == b'-';
        let sign = usize::from(negative);
        // A bit for each byte after the sign that is no digit, and for all that are out of view.
        let others = !(load(WIDTH).simd_le(9).to_bitmask() >> sign);
        let places = others.trailing_zeros() as usize;
        if !(1..=MOST_DIGITS).contains(&places) {
            return None;
        }
        let marked = usize::from(around[WIDTH + sign + places] == mark);
        let count = (others & (others - marked as u64)).trailing_zeros() as usize - marked;
        let (decimals, length) = (count - places, sign + count + marked);

        let digits = if count <= 8 {
            // The decimals move down to close the mark's gap. The first digit is the lowest byte.
            let word =
                |at: usize| around[at..].first_chunk().map(|&bytes| u64::from_le_bytes(bytes));
            let whole = u64::MAX >> (64 - 8 * places);
            let closed = word(WIDTH + sign)? & whole | word(WIDTH + sign + 1)? & !whole;
            eight_digits((closed & 0x0f0f_0f0f_0f0f_0f0f) << (64 - 8 * count))
        } else if count <= MOST_DIGITS {
            // The digits go to the end of a vector, and here those before the mark move up.
            let from_end = i8x32::from_fn(simd, |lane| (WIDTH - 1 - lane) as i8);
            let closed =
                from_end.simd_lt(decimals as i8).select(load(length), load(length - marked));
            many_digits(from_end.simd_lt(count as i8).select(closed, u8x32::splat(simd, 0)))?
        } else {
            return None;
        };
        Some(Self { digits, decimals, negative, length })
    }

    /// The correctly rounded value. None in the few cases that need a longer calculation.
    #[inline(always)]
    pub fn value(self) -> Option<f64> {
        let size = if self.length <= EXACT_DIGITS {
            // Both are exact, so there is one rounding.
            self.digits as i64 as f64 / TENS.get(self.decimals)?
        } else {
            scaled(self.digits, self.decimals)?
        };
        Some(f64::from_bits(size.to_bits() | u64::from(self.negative) << 63))
    }
}

/// The number that the bytes of a word spell.
#[inline(always)]
fn eight_digits(ones: u64) -> u64 {
    // The leading digits are in the low half of a wider lane. Each product adds that half, times
    // its weight, to the high half.
    let twos = (ones.wrapping_mul(1 + (10 << 8)) >> 8) & 0x00ff_00ff_00ff_00ff;
    let fours = (twos.wrapping_mul(1 + (100 << 16)) >> 16) & 0x0000_ffff_0000_ffff;
    fours.wrapping_mul(1 + (10_000 << 32)) >> 32
}

/// The same for the last 24 lanes of a vector, if the number fits.
#[inline(always)]
fn many_digits<S: Simd>(digits: u8x32<S>) -> Option<u64> {
    let twos = (digits.bitcast::<u16x16<S>>() * (1 + (10 << 8))) >> 8;
    let fours = (twos.bitcast::<u32x8<S>>() * (1 + (100 << 16))) >> 16;
    let fours: [u64; 4] = fours.bitcast::<u64x4<S>>().into();
    let [_, high, middle, low] = fours.map(|pair| pair.wrapping_mul(1 + (10_000 << 32)) >> 32);
    const STEP: u64 = 100_000_000;
    (high < u64::MAX / STEP / STEP).then(|| (high * STEP + middle) * STEP + low)
}

/// `digits` / 10^`decimals`, unless that is zero or too near the middle between two doubles.
#[inline(always)]
fn scaled(digits: u64, decimals: usize) -> Option<f64> {
    let &(reciprocal, shift) = RECIPROCALS.get(decimals)?;
    let zeros = 63 - digits.checked_ilog2()?;
    // The reciprocal lacks at most 1, which is a quarter after the shift, and the shift drops less
    // than 1. So the quotient, times a power of two, lies in [low, low + 2]. Rounding is monotone.
    let low = ((u128::from(digits << zeros) * u128::from(reciprocal)) >> 66) as i64;
    let power = f64::from_bits(u64::from(1023 + 66 - shift - zeros) << 52);
    (low as f64 == (low + 2) as f64).then_some(low as f64 * power)
}
