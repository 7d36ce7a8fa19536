//! How far the rounding errors of a factor can move a fit.
//!
//! A fit is exact for data whose columns are moved by some `e_j` in norm. With the coefficients `b`
//! and the inverse Gram matrix `C`, two numbers then decide its error: the *exposure*, which is the
//! norm of `(e_j b_j, e_y)`, and the *condition*, which is that of `e_j sqrt(C_jj)`.
//! `docs/guarantees.md` derives the bounds from them.

use std::cmp::Reverse;

use super::{Factor, SubsetQr};
use crate::error::ensure;
use crate::linalg::scalar::scale_by;
use crate::{Extended, Interrupt, Result, Scalar};

/// Errors that are seldom exceeded, in epsilons of a column's norm, by precision. The sums of
/// double-double are rounded relative to their bounds, and not to their values.
const LIKELY: [(f64, f64); 3] = [
    (<f32 as Scalar>::DEPENDENCE, 4.0 * <f32 as Scalar>::EPSILON),
    (<f64 as Scalar>::DEPENDENCE, 4.0 * f64::EPSILON),
    (0.0, 64.0 * Extended::EPSILON),
];

/// The worst case of one row and one reflection, over the likely error of the whole reduction.
const WORST_PER_STEP: f64 = 32.0;

/// The worst case counts this many rows more, for the selections and moves of columns.
const SPARE_ROWS: usize = 1000;

/// What underflow can do to a column: the smallest number, for each operation on it.
const UNDERFLOW: f64 = f64::MIN_POSITIVE * f64::EPSILON;

impl<T: Scalar> Factor<T> {
    /// The likely backward error of the scaled column at `position`.
    pub(crate) fn likely_error(&self, position: usize) -> f64 {
        let unit = LIKELY.iter().find(|known| self.resolution >= known.0).map_or(0.0, |k| k.1);
        let (column, norm) = (self.columns[position], self.norms[position]);
        // Removed rows leave their errors in the cross-products, and merges round the means.
        let exposed = if norm > 0.0 { norm + column.removed / norm } else { 0.0 };
        let offset = scale_by(column.mean.high.abs(), -column.exponent).min(1e100);
        let lost = if norm > 0.0 { scale_by(UNDERFLOW, -column.exponent) } else { 0.0 };
        unit * exposed + Extended::EPSILON * offset * self.total_weight().sqrt() + lost
    }

    /// The worst backward error of a column over its likely one, whatever merges made the factor.
    /// Infinite after a removal of rows, which is not backward stable.
    pub fn worst_over_likely(&self) -> f64 {
        let width = self.columns.len();
        match self.columns.iter().any(|column| column.removed > 0.0) {
            true => f64::INFINITY,
            false => {
                WORST_PER_STEP
                    * (self.n_rows as f64 + (width + SPARE_ROWS) as f64)
                    * (width + 1) as f64
            }
        }
    }

    /// Whether it has never been in a precision below double-double.
    pub fn was_always_extended(&self) -> bool {
        self.resolution < <f64 as Scalar>::DEPENDENCE
    }

    /// The likely exposure of the fit with `coefficients` at `positions`, in scaled units.
    pub(crate) fn exposure(&self, positions: &[usize], coefficients: &[T]) -> f64 {
        let terms = positions.iter().zip(coefficients);
        let terms = terms.map(|(&position, b)| self.likely_error(position) * b.to_f64());
        terms.fold(self.likely_error(self.n_columns()), f64::hypot)
    }

    /// No subset has a larger likely exposure. Infinite unless all the columns are independent.
    pub fn largest_exposure(&self, interrupt: &Interrupt) -> Result<f64> {
        let k = self.n_columns();
        if k > self.dimension() {
            return Ok(f64::INFINITY);
        }
        let positions = Vec::from_iter(0..k);
        let qr = self.regress(&positions, &[], interrupt)?;
        if qr.rank() < k {
            return Ok(f64::INFINITY);
        }
        let roots = self.root_inflations(&qr, &positions).enumerate();
        let terms =
            roots.map(|(j, root)| self.likely_error(j) * root * self.norms[k] / self.norms[j]);
        Ok(scale_by(terms.fold(self.likely_error(k), f64::hypot), self.exponent(k)))
    }

    /// The RSS and the likely exposure of each of `subsets`, which are independent.
    ///
    /// The columns that they use most come first, so that they share most of their QR. A chain of
    /// nested subsets takes only one.
    pub fn assess(&self, subsets: &[Vec<usize>], interrupt: &Interrupt) -> Result<Vec<(f64, f64)>> {
        let k = self.n_columns();
        let (places, mut uses) = (self.positions(&Vec::from_iter(0..k))?, vec![0_usize; k]);
        ensure(subsets.iter().flatten().all(|&column| column < k), "a column is out of range")?;
        subsets.iter().flatten().for_each(|&column| uses[places[column]] += 1);
        let arranged = subsets.iter().enumerate().map(|(index, subset)| {
            let mut positions: Vec<usize> = subset.iter().map(|&column| places[column]).collect();
            positions.sort_unstable_by_key(|&position| (Reverse(uses[position]), position));
            (positions, index)
        });
        let mut arranged: Vec<(Vec<usize>, usize)> = arranged.collect();
        arranged.sort_unstable_by(|a, b| b.cmp(a));

        let (mut qr, mut held) = (SubsetQr::new(), None::<&[usize]>);
        qr.may_depend = false;
        let mut results = vec![(0.0, 0.0); subsets.len()];
        for (positions, index) in &arranged {
            interrupt.check()?;
            if !held.is_some_and(|held| held.starts_with(positions)) {
                qr.reduce_next(self, positions, &[], interrupt)?;
                ensure(qr.rank() == positions.len(), "a subset has more columns than rows")?;
                held = Some(positions);
            }
            let (size, response) = (positions.len(), qr.response());
            let mut coefficients: Vec<T> = qr.work.column(response, 0..size).collect();
            qr.solve(&mut coefficients);
            let rss = qr.work.sum_of_squares(response, size..qr.work.height()).to_f64();
            let exposure = self.exposure(positions, &coefficients);
            results[*index] =
                (scale_by(rss, self.rss_exponent()), scale_by(exposure, self.exponent(k)));
        }
        Ok(results)
    }
}
