//! The rounding bounds against Householder QR in extended precision, on nearly collinear data.

use fastrand::Rng;
use ndarray::{Array1, Array2};

use super::{Projection, RoundingBounds};
use crate::constraints::Constraints;
use crate::factor::{Rows, SubsetQr};
use crate::solvers::branch_and_bound::problem::Problem;
use crate::tree::{Options, Task};
use crate::{Factor, Interrupt, Scalar};

const K: usize = 6;

/// A task that fixes column 0, where each odd column is the one before plus noise of size `gap`.
struct Case {
    problem: Problem,
    task: Task,
    projection: Projection,
}

impl Case {
    fn all() -> impl Iterator<Item = Self> {
        let gaps = [1.0, 1e-2, 1e-4, 1e-6, 1e-8, 1e-10];
        (0..24).zip(gaps.into_iter().cycle()).map(|(seed, gap)| Self::new(seed, gap))
    }

    fn new(seed: u64, gap: f64) -> Self {
        let (mut rng, never) = (Rng::with_seed(seed), Interrupt::never());
        let mut x = Array2::from_shape_simple_fn((20, K), || rng.f64() - 0.5);
        // The response lies along the small differences, so that the coefficients are large.
        let y: Array1<f64> = x.rows().into_iter().map(|row| row.sum() + rng.f64() / 4.0).collect();
        for mut row in x.rows_mut() {
            for column in (1..K).step_by(2) {
                row[column] = row[column - 1] + gap * row[column];
            }
        }
        let rows = Rows { x: x.view(), y: y.view(), weights: None };
        let factor = Factor::reduce(rows, true, 1, &never).unwrap();
        let problem =
            Problem::new(factor, Options::new(Constraints::up_to(K)), &Interrupt::never()).unwrap();
        let task =
            Task { fixed: vec![0], free: (1..K).collect(), min_size: 1, bounds: vec![0.0; K] };
        let projection = Projection::of(&problem, &task, &never).unwrap().unwrap();
        Self { problem, task, projection }
    }

    fn rounding(&self) -> RoundingBounds {
        RoundingBounds::new(&self.problem.factor, &self.task, &self.projection)
    }

    /// The bounds and the computed RSS of the full model, if the inverse Gram matrix is usable.
    fn admitted(&self) -> Option<(RoundingBounds, f64)> {
        let inverse = self.projection.inverse(&[], &Interrupt::never()).unwrap();
        let mut rounding = self.rounding();
        rounding.admit(&self.task, &self.projection, &inverse).then_some((rounding, inverse.rss))
    }

    /// The lower of the RSS in extended precision and the verifier's, with these free positions.
    fn rss(&self, positions: &[usize]) -> f64 {
        fn by_qr<T: Scalar>(factor: &Factor<T>, columns: &[usize]) -> f64 {
            let mut subset = SubsetQr::new();
            subset.reduce(factor, columns, &[], &Interrupt::never()).unwrap();
            assert_eq!(subset.rank(), columns.len());
            subset.rss()
        }
        let mut columns = self.task.fixed.clone();
        columns.extend(positions.iter().map(|&position| self.task.free[position]));
        by_qr(self.problem.extended(), &columns).min(by_qr(&self.problem.factor, &columns))
    }

    /// The RSS by elimination on the shifted Gram matrix. `None` if a pivot is not
    /// positive: the quadratic then has no minimum, and the screen passes the subset.
    fn gram_rss(&self, positions: &[usize], shifts: &[f64]) -> Option<f64> {
        let residuals = &self.projection.residuals;
        let order = [positions, &[self.projection.count()]].concat();
        let entry = |a: usize, b: usize| {
            let products =
                (0..residuals.height()).map(|row| residuals[(row, a)] * residuals[(row, b)]);
            if a == b { 1.0 - shifts[a] } else { products.sum() }
        };
        let mut gram: Vec<Vec<f64>> =
            order.iter().map(|&a| order.iter().map(|&b| entry(a, b)).collect()).collect();
        let last = positions.len();
        for pivot in 0..last {
            if gram[pivot][pivot] <= 0.0 {
                return None;
            }
            for a in pivot + 1..=last {
                for b in pivot + 1..=a {
                    gram[a][b] -= gram[a][pivot] / gram[pivot][pivot] * gram[b][pivot];
                }
            }
        }
        Some(gram[last][last])
    }
}

fn thresholds() -> impl Iterator<Item = f64> {
    (-30..4).map(|exponent| 10.0_f64.powi(exponent)).chain([0.0])
}

#[test]
fn thresholds_are_never_tightened() {
    for case in Case::all() {
        let admitted = case.admitted();
        for threshold in thresholds().chain([f64::INFINITY]) {
            let exact = threshold / case.projection.rss();
            assert!(case.rounding().gram_threshold(threshold) >= exact);
            assert!(
                admitted.iter().all(|(rounding, _)| rounding.inverse_threshold(threshold) >= exact)
            );
        }
        let rounding = case.rounding();
        assert!(
            rounding.gram_threshold(-1e-300) < 0.0 && rounding.inverse_threshold(-1e-300) < 0.0
        );
    }
}

#[test]
fn proven_inverts_the_inverse_threshold_on_the_safe_side() {
    let mut checked = 0;
    for case in Case::all() {
        assert_eq!(case.rounding().proven(1.0), 0.0);
        let Some((rounding, full_rss)) = case.admitted() else { continue };
        for threshold in thresholds() {
            assert!(rounding.proven(rounding.inverse_threshold(threshold)) <= threshold);
        }
        let unit = case.projection.rss();
        assert!(rounding.proven(rounding.inverse_threshold(unit)) > unit * (1.0 - 1e-9));
        assert!(rounding.proven(full_rss) <= case.rss(&Vec::from_iter(0..K - 1)));
        checked += 1;
    }
    assert!(checked >= 12, "only {checked} cases have a usable inverse");
}

#[test]
fn the_shifted_gram_matrix_bounds_the_rss() {
    let mut lost_without_shifts = 0;
    for (number, case) in Case::all().enumerate() {
        let rounding = case.rounding();
        for mask in 0..1 << (K - 1) {
            let positions: Vec<usize> = (0..K - 1).filter(|j| mask >> j & 1 == 1).collect();
            let threshold = rounding.gram_threshold(case.rss(&positions));
            let is_lost =
                |shifts| case.gram_rss(&positions, shifts).is_some_and(|rss| rss > threshold);
            assert!(!is_lost(&rounding.shifts), "case {number}, positions {positions:?}");
            lost_without_shifts += usize::from(is_lost(&[0.0; K]));
        }
    }
    assert!(lost_without_shifts > 0, "the data is too easy to need the shifts");
}

#[test]
fn the_margin_is_tight_unless_a_free_column_nearly_repeats_a_fixed_one() {
    let case = Case::new(0, 1.0);
    let (rounding, unit) = (case.rounding(), case.projection.rss());
    assert!(rounding.gram_threshold(unit) < 1.0 + 1e-6);
    assert_eq!(rounding.loose_column(), None);
    assert_eq!(Case::new(0, 1e-11).rounding().loose_column(), Some(0));
}
