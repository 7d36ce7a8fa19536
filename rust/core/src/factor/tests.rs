//! The factor against cross-products that are added up in extended precision.

use ndarray::{Array1, Array2, Axis};

use super::{BATCH, Factor, Rows, RssBatch, SubsetQr};
use crate::linalg::scalar::{power_of_two, sum};
use crate::{Error, Extended, Interrupt, Scalar};

/// `[X y]` and weights.
struct Sample(Array2<f64>, Array1<f64>);

impl Sample {
    fn new(n_rows: usize, n_columns: usize) -> Self {
        let mut random = fastrand::Rng::with_seed((n_rows * 1000 + n_columns) as u64);
        let table = Array2::from_shape_fn((n_rows, n_columns + 1), |_| random.f64() + 3.0);
        Self(table, Array1::from_shape_fn(n_rows, |_| random.f64() + 0.5))
    }

    fn rows(&self, start: usize, end: usize) -> Rows<'_> {
        let table = self.0.slice_axis(Axis(0), (start..end).into());
        let (x, y) = table.split_at(Axis(1), table.ncols() - 1);
        let weights = Some(self.1.slice_axis(Axis(0), (start..end).into()));
        Rows { x, y: y.remove_axis(Axis(1)), weights }
    }

    fn factor<T: Scalar>(&self, start: usize, end: usize, threads: usize) -> Factor<T> {
        Factor::reduce(self.rows(start, end), true, threads, &Interrupt::never()).unwrap()
    }

    /// The largest error in `R'R` for the first `count` rows, in epsilons of the norms.
    fn error<T: Scalar>(&self, factor: &Factor<T>, count: usize) -> f64 {
        let weight = |row: usize| Extended::of(self.1[row]);
        let centred = |index: usize| -> Vec<Extended> {
            let value = |row: usize| Extended::of(self.0[(row, index)]);
            let mean = sum((0..count).map(|i| weight(i) * value(i))) / sum((0..count).map(weight));
            (0..count).map(|row| (value(row) - mean) * weight(row).sqrt()).collect()
        };
        let stored = |position: usize| -> Vec<Extended> {
            let scale = Extended::of(power_of_two(factor.exponent(position)));
            let entries = factor.triangle.column(position, 0..factor.triangle.height());
            entries.map(|entry| entry.to_extended() * scale).collect()
        };
        let dot = |a: &[Extended], b: &[Extended]| sum(a.iter().zip(b).map(|(&a, &b)| a * b));
        let pairs: Vec<_> = (factor.columns.iter().enumerate())
            .map(|(position, column)| (centred(column.index), stored(position)))
            .collect();
        let errors = pairs.iter().flat_map(|(a, r)| {
            pairs.iter().map(move |(b, s)| {
                (dot(a, b) - dot(r, s)).high.abs() / (dot(a, a) * dot(b, b)).high.sqrt()
            })
        });
        errors.max_by(f64::total_cmp).unwrap() / T::EPSILON
    }
}

fn updates_keep_the_cross_products<T: Scalar>() {
    let never = Interrupt::never();
    for (n_rows, n_columns) in [(6, 20), (12, 7), (40, 8), (300, 17), (2100, 3)] {
        let sample = Sample::new(n_rows, n_columns);
        let half = n_rows / 2;
        let mut first = sample.factor::<T>(0, half, 1);
        first.move_column(0, n_columns - 1).unwrap();
        let whole = first.merged(&sample.factor(half, n_rows, 1), &never).unwrap();
        assert!(sample.error(&whole, n_rows) < 40.0, "{n_rows} x {n_columns}");
        let rest = whole.without(sample.rows(n_rows - 2, n_rows), &never).unwrap();
        assert!(sample.error(&rest, n_rows - 2) < 400.0, "{n_rows} x {n_columns}");
    }
}

#[test]
fn updates_keep_the_cross_products_in_each_precision() {
    updates_keep_the_cross_products::<f32>();
    updates_keep_the_cross_products::<f64>();
    updates_keep_the_cross_products::<Extended>();
}

#[test]
fn threads_change_no_bit() {
    for (n_rows, n_columns) in [(30_000, 20), (300, 700)] {
        let sample = Sample::new(n_rows, n_columns);
        let state = |threads| sample.factor::<f64>(0, n_rows, threads).state();
        let alone = state(1);
        assert!([2, 3, 7].into_iter().all(|threads| state(threads) == alone));
    }
}

#[test]
fn the_last_row_cannot_be_removed() {
    let sample = Sample::new(5, 2);
    let outcome = sample.factor::<f64>(0, 5, 1).without(sample.rows(0, 5), &Interrupt::never());
    assert!(matches!(outcome, Err(Error::Downdate(_))));
}

#[test]
fn a_state_restores_every_bit_unless_it_is_inconsistent() {
    let state = Sample::new(9, 4).factor::<Extended>(0, 9, 1).state();
    assert_eq!(Factor::<Extended>::from_state(&state).unwrap().state(), state);
    let damages: [fn(&mut super::State); 5] = [
        |state| state.height += 1,
        |state| state.indices[0] = 1,
        |state| state.entries[2].low = f64::NAN,
        |state| state.means[0].low = f64::INFINITY,
        |state| state.peaks.clear(),
    ];
    for damage in damages {
        let mut damaged = state.clone();
        damage(&mut damaged);
        assert!(Factor::<Extended>::from_state(&damaged).is_err());
    }
}

#[test]
fn an_interrupt_stops_the_reduction() {
    let expired = Interrupt::new(&|| false, Some(std::time::Duration::ZERO));
    let outcome = Factor::<f64>::reduce(Sample::new(5000, 9).rows(0, 5000), true, 2, &expired);
    assert_eq!(outcome.err(), Some(Error::Interrupted));
}

#[test]
fn a_batch_has_the_bits_of_single_fits() {
    let (factor, never) = (Sample::new(60, 21).factor::<f64>(0, 60, 1), Interrupt::never());
    let (mut batch, mut random) = (RssBatch::default(), fastrand::Rng::with_seed(1));
    for size in (1..=21).chain([3, 12]) {
        let subsets: [Vec<usize>; BATCH] = std::array::from_fn(|_| {
            // Half of the sizes begin with columns that are triangular already.
            let first = size % 2 * (size / 2);
            let mut subset = random.choose_multiple(first..21, size - first);
            subset.extend(0..first);
            subset.sort_unstable();
            subset
        });
        let values = batch.rss(&factor, subsets.each_ref().map(Vec::as_slice));
        for (subset, rss) in subsets.iter().zip(values) {
            assert_eq!(rss, factor.regress(subset, &[], &never).unwrap().rss(), "{subset:?}");
        }
    }
}

#[test]
fn a_shared_prefix_changes_no_bit() {
    let mut sample = Sample::new(60, 30);
    let copy = sample.0.column(2).to_owned();
    sample.0.column_mut(5).assign(&copy);
    let (factor, never) = (sample.factor::<f64>(0, 60, 1), Interrupt::never());
    let (mut reused, mut random) = (SubsetQr::new(), fastrand::Rng::with_seed(2));
    let mut is_held = [true; 30];
    for _ in 0..200 {
        is_held[random.usize(..30)] ^= true;
        let subset: Vec<usize> = (0..30).filter(|&j| is_held[j]).collect();
        reused.reduce_next(&factor, &subset, &[], &never).unwrap();
        let fresh = factor.regress(&subset, &[], &never).unwrap();
        assert_eq!((reused.rss(), &reused.pivots), (fresh.rss(), &fresh.pivots));
        assert_eq!(reused.closeness(reused.rank()), fresh.closeness(fresh.rank()));
    }
}
