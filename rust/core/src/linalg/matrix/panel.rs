//! Several Householder reflections that act together.
//!
//! A reflection is `I - scale v v'`, where `v` is the column that it clears, left in place and
//! not normalised. Each entry that is loaded takes part in a product with every vector of the
//! panel, so the arithmetic does not wait for memory.

use std::ops::Range;

use super::STRIP;
use super::vectors::{PANEL, Row, Tails, Vectors, gather, scatter};
use crate::Scalar;

/// The reflections that clear [`PANEL`] neighbouring columns.
pub(super) struct Panel<T: Scalar, S: Vectors<T>> {
    /// The first of those columns, and so the first pivot row.
    first: usize,
    /// The vectors in the pivot rows: a lower triangle.
    head: [[T; PANEL]; PANEL],
    /// The other rows in which the vectors are not zero.
    tail: Range<usize>,
    extent: S::Extent,
    /// Zero for a column that needs no reflection.
    scales: [T; PANEL],
    /// The product of each vector with the earlier ones.
    products: [[T; PANEL]; PANEL],
}

impl<T: Scalar, S: Vectors<T>> Panel<T, S> {
    /// Clears `columns` of `strip` in `rows`, and reflects the later columns of the strip.
    ///
    /// The tails of the vectors stay in the strip until [`Self::erase`].
    #[inline(always)]
    pub fn clearing(
        simd: S,
        strip: &mut [Row<T>],
        columns: Range<usize>,
        rows: &Range<usize>,
    ) -> Self {
        let first = columns.start;
        let mut panel = Self {
            first,
            head: [[T::ZERO; PANEL]; PANEL],
            tail: (first + PANEL).clamp(rows.start, rows.end)..rows.end,
            extent: simd.extent(&[], 0),
            scales: [T::ZERO; PANEL],
            products: [[T::ZERO; PANEL]; PANEL],
        };
        for pivot in columns {
            panel.reflect(simd, strip, pivot, rows.start.max(pivot + 1)..rows.end);
        }
        for (row, entries) in strip[first..].iter_mut().take(PANEL).enumerate() {
            panel.head[row][..row].swap_with_slice(&mut entries[first % STRIP..][..row]);
        }
        panel.extent = simd.extent(&strip[panel.tail.clone()], first % STRIP / PANEL);
        panel
    }

    /// Adds the reflection that takes `rows` of column `pivot` into its diagonal entry.
    #[inline(always)]
    fn reflect(&mut self, simd: S, strip: &mut [Row<T>], pivot: usize, rows: Range<usize>) {
        let (lane, index) = (pivot % STRIP, pivot % PANEL);
        // One pass gives the norm, and the products with earlier vectors and later columns.
        let last = simd.extent(&strip[rows.clone()], 1);
        let extents =
            [if lane < PANEL { simd.extent(&strip[rows.clone()], 0) } else { last }, last];
        let sums = simd.column_products(&strip[rows.clone()], lane, &extents);
        let (diagonal, below) = (strip[pivot][lane], simd.unload(sums)[lane]);
        if below.to_f64() <= T::NEGLIGIBLE {
            return;
        }
        let squares = |head: T| head.cast::<T::Wide>().square() + below.cast();
        let length: T = squares(diagonal).sqrt().cast();
        let result = if diagonal > T::ZERO { -length } else { length };
        let head = diagonal - result;
        // Taken from the rounded vector, which keeps the reflection closest to orthogonal.
        let scale: T = (T::Wide::of(2.0) / squares(head)).cast();

        let pivot_row = simd.load(&strip[pivot]);
        let sums = simd.unload(simd.plus(sums, head, pivot_row));
        self.products[index][..index].copy_from_slice(&sums[lane - index..lane]);
        (self.head[index][index], self.scales[index]) = (head, scale);
        let mut steps = [T::ZERO; STRIP];
        for later in lane + 1..STRIP {
            steps[later] = -scale * sums[later];
        }
        let steps = simd.load(&steps);
        strip[pivot] = simd.unload(simd.plus(pivot_row, head, steps));
        strip[pivot][lane] = result;
        if lane + 1 < STRIP {
            simd.add_column(&mut strip[rows], lane, steps, &extents);
        }
    }

    /// Reflects `strip`. `cleared` is the strip that holds the tails of the vectors.
    #[inline(always)]
    pub fn apply(&self, simd: S, cleared: &[Row<T>], strip: &mut [Row<T>]) {
        let (rows, half) = (&strip[self.tail.clone()], self.first % STRIP / PANEL);
        let tails = Tails { rows: &cleared[self.tail.clone()], half, extent: self.extent };
        let extents = [simd.extent(rows, 0), simd.extent(rows, 1)];
        let pivots = self.first..strip.len().min(self.first + PANEL);
        let mut sums = simd.panel_products(rows, tails, &extents);
        // The pivot rows are the largest, so they are added last.
        for (row, factors) in strip[pivots.clone()].iter().zip(&self.head) {
            gather(simd, &mut sums, factors, row);
        }
        // Each reflection acts on what the earlier ones made of the strip.
        let mut steps = [simd.load(&[T::ZERO; STRIP]); PANEL];
        for index in 0..PANEL {
            for earlier in 0..index {
                sums[index] = simd.plus(sums[index], self.products[index][earlier], steps[earlier]);
            }
            steps[index] = simd.plus(steps[index], -self.scales[index], sums[index]);
        }
        for (row, factors) in strip[pivots].iter_mut().zip(&self.head) {
            scatter(simd, row, factors, &steps);
        }
        simd.add_panel(&mut strip[self.tail.clone()], tails, &steps, &extents);
    }

    /// Puts zeros where the tails of the vectors were.
    pub fn erase(&self, cleared: &mut [Row<T>]) {
        for row in &mut cleared[self.tail.clone()] {
            row.as_chunks_mut().0[self.first % STRIP / PANEL] = [T::ZERO; PANEL];
        }
    }
}
