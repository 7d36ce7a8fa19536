//! Minus the logarithm of a distribution function, and its convex conjugate.
//!
//! Each such `phi` is convex and falls to zero. Its slope is `-s`, and its conjugate is
//! `psi(s) = max_x -s x - phi(x)`. That has no closed form for two of them, but it is convex, so the
//! chords of a table lie above it.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};
use std::sync::OnceLock;

/// The bits of a significand that index the table. A chord is then within about 1e-5 of `psi`.
const INDEX_BITS: u32 = 7;
const SMALLEST_SLOPE: f64 = 1.0 / (1_u64 << 40) as f64;

/// Below this the normal tail comes from its continued fraction, of so many terms.
const FAR_TAIL: (f64, u32) = (-6.0, 40);

#[derive(Debug, Clone, Copy)]
pub(super) enum Tail {
    /// `-ln Phi(x)`
    Normal,
    /// `-ln(1 - exp(-e^x))`
    Gumbel,
    /// `e^-x`
    Exponential,
}

/// `phi`, `s`, and the rate `phi'' / s` at which that falls.
#[derive(Clone, Copy, Default)]
pub(super) struct Point {
    pub value: f64,
    pub slope: f64,
    pub rate: f64,
}

impl Tail {
    pub fn at(self, x: f64) -> Point {
        match self {
            Self::Normal if x < FAR_TAIL.0 => {
                let rate = (1..=FAR_TAIL.1).rev().fold(0.0, |rest, n| f64::from(n) / (rest - x));
                Point { value: 0.5 * (x * x + TAU.ln()) + (rate - x).ln(), slope: rate - x, rate }
            }
            Self::Normal => {
                let tail = 0.5 * libm::erfc(x.abs() * FRAC_1_SQRT_2);
                let (below, value) =
                    if x > 0.0 { (1.0 - tail, -(-tail).ln_1p()) } else { (tail, -tail.ln()) };
                let slope = (-0.5 * x * x).exp() / (TAU.sqrt() * below);
                Point { value, slope, rate: x + slope }
            }
            Self::Gumbel => {
                let hazard = x.clamp(-690.0, 6.5).exp();
                let (above, below) = ((-hazard).exp(), -(-hazard).exp_m1());
                let value = if hazard > 1.0 {
                    -(-above).ln_1p()
                } else {
                    -below.ln() + (-690.0 - x).max(0.0)
                };
                let slope = hazard * above / below;
                let square = hazard * hazard;
                let series =
                    hazard / 2.0 + square / 12.0 * (1.0 - square / 60.0 * (1.0 - square / 42.0));
                Point {
                    value,
                    slope,
                    rate: if hazard < 0.02 { series } else { hazard + slope - 1.0 },
                }
            }
            Self::Exponential => Point { value: (-x).exp(), slope: (-x).exp(), rate: 1.0 },
        }
    }

    /// The end of the range of `s` that [`Self::conjugate`] covers.
    pub fn largest_slope(self) -> f64 {
        match self {
            Self::Normal => 4096.0,
            Self::Gumbel => 1.0,
            Self::Exponential => f64::INFINITY,
        }
    }

    /// An upper bound on `psi(s)`.
    pub fn conjugate(self, s: f64) -> f64 {
        static TABLES: [OnceLock<Vec<f64>>; 2] = [const { OnceLock::new() }; 2];
        if !(0.0..=self.largest_slope()).contains(&s) {
            return f64::INFINITY;
        }
        if let Self::Exponential = self {
            return if s > 0.0 { s * (s.ln() - 1.0) } else { 0.0 };
        }
        let table = TABLES[self as usize].get_or_init(|| self.table());
        if s < SMALLEST_SLOPE {
            return table[0] * s / SMALLEST_SLOPE;
        }
        let index = index_of(s).min(table.len() - 2);
        let (low, high) = (slope_at(index), slope_at(index + 1));
        table[index] + (table[index + 1] - table[index]) * (s - low) / (high - low)
    }

    /// `psi` at each slope of the grid. Newton's method on `ln s` finds its `x` from the last one.
    fn table(self) -> Vec<f64> {
        let mut x = if let Self::Normal = self { 7.0 } else { 3.5 };
        let entry = |index: usize| {
            let s = slope_at(index);
            if matches!(self, Self::Gumbel) && s == 1.0 {
                return 0.0;
            }
            let mut point = self.at(x);
            for _ in 0..50 {
                let step = (point.slope / s).ln() / point.rate;
                x += step;
                point = self.at(x);
                if step.abs() < 1e-7 {
                    break;
                }
            }
            // The maximum is flat, so this allows for far more than is missing of it.
            -s * x - point.value + 1e-13 * (s * x.abs() + point.value)
        };
        (0..=index_of(self.largest_slope())).map(entry).collect()
    }
}

fn index_of(s: f64) -> usize {
    ((s.to_bits() - SMALLEST_SLOPE.to_bits()) >> (52 - INDEX_BITS)) as usize
}

fn slope_at(index: usize) -> f64 {
    f64::from_bits(SMALLEST_SLOPE.to_bits() + ((index as u64) << (52 - INDEX_BITS)))
}
