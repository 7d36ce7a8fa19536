//! The exponential and the logarithm in vector lanes, to two units in the last place.

use std::f64::consts::{FRAC_1_SQRT_2, LOG2_E};

use fearless_simd::f64x4;
use fearless_simd::prelude::*;

/// `ln 2` in two parts. The first has 32 bits, so its product with an exponent is exact.
const LN_2: (f64, f64) = (0.693_147_180_369_123_8, 1.908_214_929_270_587_7e-10);

/// A sum with this has an integer of up to 51 bits in its lowest bits.
const INTEGER_SHIFT: f64 = (3_u64 << 51) as f64;

/// Arguments are clamped to where `exp` is a normal number with room to spare.
pub(crate) const LARGEST_EXPONENT: f64 = 690.0;

/// The series of `(exp r - 1 - r) / r^2`, highest power first, for `|r| <= ln 2 / 2`.
const EXP_SERIES: [f64; 12] = {
    let (mut series, mut power, mut factorial) = ([0.0; 12], 0, 1.0);
    while power < 12 {
        factorial *= (power + 2) as f64;
        series[11 - power] = 1.0 / factorial;
        power += 1;
    }
    series
};

/// `exp x`, and `exp x - 1 - x` without cancellation.
#[inline(always)]
pub(crate) fn exp_and_excess<S: Simd>(simd: S, x: f64x4<S>) -> (f64x4<S>, f64x4<S>) {
    let clamped = x.max(-LARGEST_EXPONENT).min(LARGEST_EXPONENT);
    let shifted = clamped.mul_add(LOG2_E, INTEGER_SHIFT);
    let exponent = shifted - INTEGER_SHIFT;
    let r = exponent.mul_add(-LN_2.1, exponent.mul_add(-LN_2.0, clamped));
    // Two chains of half the length wait less for each other.
    let (square, mut odd, mut even) =
        (r * r, f64x4::splat(simd, EXP_SERIES[0]), f64x4::splat(simd, EXP_SERIES[1]));
    for pair in 1..EXP_SERIES.len() / 2 {
        odd = odd.mul_add(square, EXP_SERIES[2 * pair]);
        even = even.mul_add(square, EXP_SERIES[2 * pair + 1]);
    }
    let excess = odd.mul_add(r, even) * square;
    let value = (excess + r + 1.0) * f64x4::from_bits((shifted.to_bits() + 1023) << 52);
    (value, exponent.simd_eq(0.0).select(excess, (value - 1.0) - x))
}

/// The logarithm of a positive normal number, from `TERMS` of the series of `atanh`.
///
/// Eleven give every digit. With fewer, `UPPER` makes the result an upper bound but for rounding,
/// which is still sharp near 1.
#[inline(always)]
pub(crate) fn ln<S: Simd, const TERMS: usize, const UPPER: bool>(simd: S, x: f64x4<S>) -> f64x4<S> {
    // The significand is taken between the roots of 1/2 and of 2.
    let biased = (x.to_bits() + (1.0_f64.to_bits() - FRAC_1_SQRT_2.to_bits())) >> 52;
    let significand = f64x4::<S>::from_bits(x.to_bits() - ((biased - 1023) << 52));
    let exponent =
        f64x4::<S>::from_bits(biased | INTEGER_SHIFT.to_bits()) - (INTEGER_SHIFT + 1023.0);
    let s = (significand - 1.0) / (significand + 1.0);
    let (square, last) = (s * s, 2.0 / (2 * TERMS - 1) as f64);
    // The terms that are left out have the sign of `s`, and add up to under 3% of the last.
    let mut series = f64x4::splat(simd, last);
    if UPPER {
        series = s.simd_gt(0.0).select(series * 1.03, series);
    }
    for term in (0..TERMS - 1).rev() {
        series = series.mul_add(square, 2.0 / (2 * term + 1) as f64);
    }
    exponent.mul_add(LN_2.0, series.mul_add(s, exponent * LN_2.1))
}

/// `ln(1 + x)` for `x` from 0 to 1, given `1 / (1 + x)`.
#[inline(always)]
pub(crate) fn ln_1p<S: Simd>(simd: S, x: f64x4<S>, reciprocal: f64x4<S>) -> f64x4<S> {
    let sum = x + 1.0;
    (x - (sum - 1.0)).mul_add(reciprocal, ln::<S, 11, false>(simd, sum))
}

#[cfg(test)]
mod tests {
    use subsetry_core::simd::dispatch;

    use super::*;

    fn assert_close(found: f64, expected: f64, places: f64) {
        let allowed = places * f64::EPSILON * expected.abs();
        assert!((found - expected).abs() <= allowed, "{found} for {expected}");
    }

    #[test]
    fn they_agree_with_the_standard_library() {
        for step in -4000..4000 {
            let x = f64::from(step).powi(3) * 1e-8;
            dispatch!(simd => {
                let lanes = |value: f64| f64x4::splat(simd, value);
                let (value, excess) = exp_and_excess(simd, lanes(x));
                assert_close(value[0], x.exp(), 2.0);
                let series: f64 = (2..30).scan(x, |term, n| Some(std::mem::replace(term, *term * x / f64::from(n)) * x / f64::from(n))).sum();
                assert_close(excess[0], if x.abs() < 1.0 { series } else { x.exp_m1() - x }, 32.0);
                let (y, small) = (x.exp(), (-x.abs()).exp());
                assert_close(ln::<_, 11, false>(simd, lanes(y))[0], y.ln(), 2.0);
                let excess = ln::<_, 4, true>(simd, lanes(y))[0] - y.ln();
                assert!((-4.0 * f64::EPSILON * x.abs()..1e-7).contains(&excess), "{x}: {excess}");
                assert_close(ln_1p(simd, lanes(small), lanes(1.0 / (1.0 + small)))[0], small.ln_1p(), 3.0);
            });
        }
    }
}
