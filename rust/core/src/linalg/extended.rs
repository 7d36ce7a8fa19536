//! Double-double arithmetic: about 31 decimal digits in the range of `f64`.
//!
//! Each operation has a relative error of a few units in 2^-106, also under cancellation.

use std::ops::{Add, Div, Mul, Neg, Sub};

use crate::Scalar;

/// The unevaluated sum `high + low`, where `high` is that sum rounded to `f64`.
///
/// The invariant makes the derived, lexicographic order the numerical one.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub struct Extended {
    pub high: f64,
    pub low: f64,
}

/// The exact sum of any two numbers.
#[inline(always)]
fn exact_sum(a: f64, b: f64) -> Extended {
    let high = a + b;
    let from_b = high - a;
    Extended { high, low: (a - (high - from_b)) + (b - from_b) }
}

/// The exact sum, given that `large` has the larger exponent.
#[inline(always)]
fn ordered_sum(large: f64, small: f64) -> Extended {
    let high = large + small;
    Extended { high, low: small - (high - large) }
}

impl Extended {
    pub(crate) fn is_finite(self) -> bool {
        self.high.is_finite() && self.low.is_finite()
    }
}

impl From<f64> for Extended {
    #[inline(always)]
    fn from(high: f64) -> Self {
        Self { high, low: 0.0 }
    }
}

impl Neg for Extended {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Self { high: -self.high, low: -self.low }
    }
}

impl Add for Extended {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        let highs = exact_sum(self.high, other.high);
        let lows = exact_sum(self.low, other.low);
        let partial = ordered_sum(highs.high, highs.low + lows.high);
        ordered_sum(partial.high, partial.low + lows.low)
    }
}

impl Sub for Extended {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl Mul for Extended {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        let high = self.high * other.high;
        let error = self.high.mul_add(other.high, -high);
        let cross = self.high.mul_add(other.low, self.low * other.high);
        ordered_sum(high, error + cross)
    }
}

impl Div for Extended {
    type Output = Self;

    #[inline(always)]
    fn div(self, other: Self) -> Self {
        let estimate = self.high / other.high;
        let remainder = self - other * Self::from(estimate);
        ordered_sum(estimate, remainder.high / other.high)
    }
}

impl Scalar for Extended {
    type Wide = Self;
    const ZERO: Self = Self { high: 0.0, low: 0.0 };
    const ONE: Self = Self { high: 1.0, low: 0.0 };
    const EPSILON: f64 = f64::EPSILON * f64::EPSILON;
    const DEPENDENCE: f64 = 512.0 * Self::EPSILON;
    const NEGLIGIBLE: f64 = 1e-200;

    #[inline(always)]
    fn from_extended(value: Extended) -> Self {
        value
    }

    #[inline(always)]
    fn to_extended(self) -> Extended {
        self
    }

    #[inline(always)]
    fn difference(a: f64, b: f64) -> Self {
        exact_sum(a, -b)
    }

    #[inline(always)]
    fn scaled(self, power: f64) -> Self {
        Self { high: self.high * power, low: self.low * power }
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        if self.high == 0.0 {
            return Self::ZERO;
        }
        // One Newton step doubles the digits of the hardware's root.
        let estimate = self.high.sqrt();
        let remainder = self - Self::from(estimate).square();
        ordered_sum(estimate, remainder.high / (2.0 * estimate))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_close(actual: Extended, high: f64, low: f64) {
        assert_eq!(actual.high, high);
        assert!((actual.low - low).abs() <= 2.0 * Extended::EPSILON * high.abs(), "{actual:?}");
    }

    #[test]
    fn products_of_integers_are_exact() {
        let (a, b) = ((1_i128 << 52) + 12345, (1_i128 << 51) + 67891);
        let product = Extended::of(a as f64) * Extended::of(b as f64);
        assert_eq!(product.high as i128 + product.low as i128, a * b);
    }

    #[test]
    fn cancellation_keeps_the_low_part() {
        let tiny = Extended::of(1e-25);
        assert_eq!((Extended::ONE + tiny) - Extended::ONE, tiny);
    }

    #[test]
    fn a_third_repeats_its_bits() {
        let third = 1.0 / 3.0;
        assert_close(Extended::ONE / Extended::of(3.0), third, third / 2f64.powi(54));
    }

    #[test]
    fn root_of_two_has_its_known_digits() {
        // 1.41421356237309504880168872420969808 less its nearest double.
        assert_close(Extended::of(2.0).sqrt(), std::f64::consts::SQRT_2, -9.667293313452913e-17);
    }
}
