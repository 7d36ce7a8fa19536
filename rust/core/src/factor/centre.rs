//! Centring and scaling of rows on their way into a factor.

use super::{Column, exponent_of};
use crate::linalg::matrix::{STRIP, end_of_row};
use crate::linalg::scalar::power_of_two;
use crate::runtime::simd::vectorized;
use crate::{Extended, Scalar};

/// The means and scales of one strip of columns.
///
/// A mean is held as an estimate and a correction, and they are subtracted in turn. A column
/// such as 1e9 plus unit noise then keeps every digit that it has.
pub(super) struct Centre<W> {
    estimate: [f64; STRIP],
    correction: [W; STRIP],
    exponent: [i32; STRIP],
}

impl<W: Scalar> Centre<W> {
    /// `shares` are the weights divided by their sum, and `roots` their square roots.
    pub fn of(rows: &[[f64; STRIP]], shares: &[W], roots: &[W], intercept: bool) -> Self {
        vectorized(
            #[inline(always)]
            || {
                let (mut estimate, mut correction) = ([0.0; STRIP], [W::ZERO; STRIP]);
                if intercept {
                    // Starting from the first row makes the mean of a constant column exact.
                    let offset: [f64; STRIP] = mean_deviation(rows, &rows[0], shares);
                    for lane in 0..STRIP {
                        estimate[lane] = rows[0][lane] + offset[lane];
                    }
                    correction = mean_deviation(rows, &estimate, shares);
                }
                let (mut largest, rounded) = ([0.0_f64; STRIP], correction.map(W::to_f64));
                for (row, &root) in rows.iter().zip(roots) {
                    for lane in 0..STRIP {
                        let deviation = (row[lane] - estimate[lane]) - rounded[lane];
                        let size = (deviation * root.to_f64()).abs();
                        largest[lane] = if size > largest[lane] { size } else { largest[lane] };
                    }
                }
                Self { estimate, correction, exponent: largest.map(exponent_of) }
            },
        )
    }

    #[inline(always)]
    fn deviation(&self, row: &[f64; STRIP], lane: usize) -> W {
        W::difference(row[lane], self.estimate[lane]) - self.correction[lane]
    }

    /// Moves the centre so that the other rows alone have the centred cross-products of all.
    ///
    /// This is the reflection that folds the intercept into `row`. Wide data needs it: its
    /// triangle would otherwise keep a row of rounding errors, which small pivots magnify.
    pub fn absorb(&mut self, row: &[f64; STRIP], share: W) {
        let pull = share.sqrt() / (W::ONE + share.sqrt());
        for lane in 0..STRIP {
            self.correction[lane] = self.correction[lane] + pull * self.deviation(row, lane);
        }
    }

    /// Centres, weights and scales `rows`, and only then rounds them to `T`.
    pub fn convert<T: Scalar>(
        &self,
        rows: &[[f64; STRIP]],
        roots: &[W],
        target: &mut [[T; STRIP]],
    ) {
        let scales = self.exponent.map(|exponent| power_of_two(-exponent));
        vectorized(
            #[inline(always)]
            || {
                for ((row, &root), converted) in rows.iter().zip(roots).zip(target) {
                    let mut values = [T::ZERO; STRIP];
                    for lane in 0..STRIP {
                        let weighted = self.deviation(row, lane) * root;
                        values[lane] = weighted.scaled(scales[lane]).cast();
                    }
                    *converted = values;
                    end_of_row();
                }
            },
        );
    }

    pub fn column(&self, index: usize) -> Column {
        let lane = index % STRIP;
        let mean = self.estimate[lane].to_extended() + self.correction[lane].to_extended();
        Column { index, exponent: self.exponent[lane], mean, removed: 0.0, peak: 0.0 }
    }
}

/// The mean of `rows` less `centre`, in the arithmetic `M`.
#[inline(always)]
fn mean_deviation<M: Scalar>(
    rows: &[[f64; STRIP]],
    centre: &[f64; STRIP],
    shares: &[impl Scalar],
) -> [M; STRIP] {
    // Apart, the high and the low parts each fill vectors.
    let (mut high, mut low) = ([0.0; STRIP], [0.0; STRIP]);
    let sum = |high: f64, low: f64| M::from_extended(Extended { high, low });
    for (row, share) in rows.iter().zip(shares) {
        for lane in 0..STRIP {
            let term = share.cast::<M>() * M::difference(row[lane], centre[lane]);
            let total = (sum(high[lane], low[lane]) + term).to_extended();
            (high[lane], low[lane]) = (total.high, total.low);
        }
    }
    std::array::from_fn(|lane| sum(high[lane], low[lane]))
}
