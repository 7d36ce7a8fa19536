//! Householder reflections, applied one strip of columns at a time.

use std::ops::Range;

use super::matrix::{Matrix, STRIP, end_of_row};
use crate::runtime::simd::vectorized;
use crate::{Interrupt, Result, Scalar};

/// `I - scale v v'`, where `v` is 1 in row `pivot`, a stored tail in `rows`, and 0 elsewhere.
#[derive(Debug, Clone)]
struct Reflection<T> {
    pivot: usize,
    rows: Range<usize>,
    tail_start: usize,
    scale: T,
}

/// A product of reflections, built while a matrix is reduced from left to right.
///
/// No step sums across a strip, so the result does not depend on the vector width.
#[derive(Debug, Clone)]
pub struct Reflections<T> {
    list: Vec<Reflection<T>>,
    tails: Vec<T>,
}

impl<T: Scalar> Default for Reflections<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Scalar> Reflections<T> {
    pub fn new() -> Self {
        Self { list: Vec::new(), tails: Vec::new() }
    }

    pub fn clear(&mut self) {
        self.list.clear();
        self.tails.clear();
    }

    /// Keeps only the reflections whose pivots are above row `end`. Pivots must have ascended.
    pub fn truncate(&mut self, end: usize) {
        let count = self.list.partition_point(|reflection| reflection.pivot < end);
        self.tails.truncate(self.list.get(count).map_or(usize::MAX, |first| first.tail_start));
        self.list.truncate(count);
    }

    /// Applies every reflection so far to a strip, oldest first.
    #[inline(always)]
    pub fn apply(&self, strip: &mut [[T; STRIP]]) {
        for reflection in &self.list {
            self.apply_one(reflection, strip);
        }
    }

    /// Clears `rows` of column `lane` into row `pivot`, which lies above them.
    ///
    /// The new reflection is recorded and applied to the rest of the strip. The pivot takes
    /// the sign that avoids cancellation.
    ///
    /// If the entries to clear are negligible they are set to zero, and no reflection is made.
    /// Costs about `4 STRIP` operations a row.
    #[inline(always)]
    pub fn eliminate(
        &mut self,
        strip: &mut [[T; STRIP]],
        lane: usize,
        pivot: usize,
        rows: Range<usize>,
    ) {
        let mut below = <T::Wide>::ZERO;
        for row in &strip[rows.clone()] {
            below = below + row[lane].cast::<T::Wide>().square();
        }
        if below.to_f64() > T::NEGLIGIBLE {
            let head = strip[pivot][lane];
            let length: T = (head.cast::<T::Wide>().square() + below).sqrt().cast();
            let result = if head > T::ZERO { -length } else { length };
            let divisor = head - result;
            let tail_start = self.tails.len();
            self.tails.extend(strip[rows.clone()].iter().map(|row| row[lane] / divisor));
            let reflection =
                Reflection { pivot, rows: rows.clone(), tail_start, scale: -divisor / result };
            self.apply_one(&reflection, strip);
            self.list.push(reflection);
            strip[pivot][lane] = result;
        }
        for row in &mut strip[rows] {
            row[lane] = T::ZERO;
        }
    }

    /// `strip -= scale v (v' strip)`, in two passes over the rows in which `v` is not zero.
    #[inline(always)]
    fn apply_one(&self, reflection: &Reflection<T>, strip: &mut [[T; STRIP]]) {
        let tail = &self.tails[reflection.tail_start..][..reflection.rows.len()];
        let mut head = strip[reflection.pivot];
        let rows = &mut strip[reflection.rows.clone()];

        // Two running sums hide the latency of addition, and halve the rounding error.
        let (mut even, mut odd) = ([T::ZERO; STRIP], [T::ZERO; STRIP]);
        let ((row_pairs, last_row), (tail_pairs, last_tail)) =
            (rows.as_chunks::<2>(), tail.as_chunks::<2>());
        for (pair, factors) in row_pairs.iter().zip(tail_pairs) {
            add_multiple(&mut even, factors[0], &pair[0]);
            add_multiple(&mut odd, factors[1], &pair[1]);
        }
        for (row, &factor) in last_row.iter().zip(last_tail) {
            add_multiple(&mut even, factor, row);
        }

        let mut step = [T::ZERO; STRIP];
        for lane in 0..STRIP {
            step[lane] = -reflection.scale * (head[lane] + (even[lane] + odd[lane]));
            head[lane] = head[lane] + step[lane];
        }
        for (row, &factor) in rows.iter_mut().zip(tail) {
            add_multiple(row, factor, &step);
            end_of_row();
        }
        strip[reflection.pivot] = head;
    }

    /// Makes `matrix` upper triangular with a non-negative diagonal, keeping its cross-products.
    ///
    /// `nonzero(j)` gives the rows below the diagonal that column `j` must clear, fill-in from
    /// earlier columns included. Costs about `2 height width^2` operations when all are.
    pub fn triangularize(
        &mut self,
        matrix: &mut Matrix<T>,
        nonzero: &dyn Fn(usize) -> Range<usize>,
        interrupt: &Interrupt,
    ) -> Result<()> {
        self.clear();
        let pivots = matrix.height().min(matrix.width());
        for index in 0..matrix.strips() {
            interrupt.check()?;
            let columns = matrix.columns_of(index);
            let strip = matrix.strip_mut(index);
            vectorized(
                #[inline(always)]
                || {
                    self.apply(strip);
                    for column in columns.start..columns.end.min(pivots) {
                        self.eliminate(strip, column % STRIP, column, nonzero(column));
                    }
                },
            );
        }
        matrix.make_diagonal_positive(0..pivots);
        Ok(())
    }
}

/// `total += factor row` across one strip, with the product and the sum rounded separately.
#[inline(always)]
pub fn add_multiple<T: Scalar>(total: &mut [T; STRIP], factor: T, row: &[T; STRIP]) {
    for lane in 0..STRIP {
        total[lane] = total[lane] + factor * row[lane];
    }
}
