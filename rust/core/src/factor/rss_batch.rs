//! The RSS of several subsets of one size at once, one in each vector lane.
//!
//! The columns of a small QR are too short to fill vectors, and each waits for a root and a
//! division. Side by side, subsets share those waits.

use fearless_simd::f64x8;
use fearless_simd::prelude::*;

use super::Factor;
use crate::Scalar;
use crate::linalg::matrix::STRIP;
use crate::runtime::simd::dispatch;

/// The number of subsets in a batch.
pub(crate) const BATCH: usize = 8;

/// One entry of each subset, aligned so that no load straddles two cache lines.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Entry([f64; BATCH]);

impl Entry {
    #[inline(always)]
    fn load<S: Simd>(&self, simd: S) -> f64x8<S> {
        f64x8::load_array_ref(simd, &self.0)
    }
}

/// Memory for [`Self::rss`].
#[derive(Default)]
pub(crate) struct RssBatch {
    /// Column after column, the response last.
    work: Vec<Entry>,
}

impl RssBatch {
    /// The scaled RSS of each of `subsets`, which are ascending, independent and of one size.
    ///
    /// Each lane does the operations of [`super::SubsetQr`] in their order, and others only on
    /// zeros, so the results have the same bits.
    pub fn rss(&mut self, factor: &Factor<f64>, subsets: [&[usize]; BATCH]) -> [f64; BATCH] {
        let (size, height) = (subsets[0].len(), factor.triangle.height());
        let position = |lane: usize, j| *subsets[lane].get(j).unwrap_or(&factor.n_columns());
        let depth = |j| factor.depth((0..BATCH).map(|lane| position(lane, j)).max().unwrap_or(0));
        // The columns before the first gap are triangular already.
        let first = (0..size).find(|&j| depth(j) > j + 1).unwrap_or(size);
        self.work.resize((size + 1) * height, Entry::default());
        for (j, column) in self.work.chunks_exact_mut(height).enumerate().skip(first) {
            let rows = first..depth(j);
            for lane in 0..BATCH {
                let at = position(lane, j);
                let strip = &factor.triangle.strip(at / STRIP)[rows.clone()];
                for (target, row) in column[rows.clone()].iter_mut().zip(strip) {
                    target.0[lane] = row[at % STRIP];
                }
            }
        }
        dispatch!(simd => {
            for j in first..size {
                let (done, later) = self.work.split_at_mut((j + 1) * height);
                let (rows, vector) = (j..depth(j), &mut done[j * height..]);
                let scale = make_reflection(simd, &mut vector[rows.clone()]);
                for column in later.chunks_exact_mut(height) {
                    reflect(simd, &vector[j + 1..rows.end], scale, &mut column[rows.clone()]);
                }
            }
            sum_of_squares(simd, &self.work[size * height..][size..]).to_array()
        })
    }
}

#[inline(always)]
fn sum_of_squares<S: Simd>(simd: S, entries: &[Entry]) -> f64x8<S> {
    let mut total = f64x8::splat(simd, 0.0);
    for entry in entries {
        total += entry.load(simd) * entry.load(simd);
    }
    total
}

/// Turns `column` below its head into the tail of the reflection that clears it. Returns the scale,
/// which is zero where there is nothing to clear.
#[inline(always)]
fn make_reflection<S: Simd>(simd: S, column: &mut [Entry]) -> f64x8<S> {
    let (head, below) = (column[0].load(simd), sum_of_squares(simd, &column[1..]));
    let length = (head * head + below).sqrt();
    let result = head.simd_gt(0.0).select(-length, length);
    let divisor = head - result;
    for entry in &mut column[1..] {
        entry.0 = (entry.load(simd) / divisor).to_array();
    }
    below.simd_gt(f64::NEGLIGIBLE).select(-divisor / result, f64x8::splat(simd, 0.0))
}

/// Reflects `column`, apart from its head, which the RSS does not need.
#[inline(always)]
fn reflect<S: Simd>(simd: S, tail: &[Entry], scale: f64x8<S>, column: &mut [Entry]) {
    let (head, rows) = (column[0].load(simd), &mut column[1..]);
    let (mut even, mut odd) = (f64x8::splat(simd, 0.0), f64x8::splat(simd, 0.0));
    let ((row_pairs, last_row), (tail_pairs, last_tail)) =
        (rows.as_chunks::<2>(), tail.as_chunks::<2>());
    for (pair, factors) in row_pairs.iter().zip(tail_pairs) {
        even += factors[0].load(simd) * pair[0].load(simd);
        odd += factors[1].load(simd) * pair[1].load(simd);
    }
    for (row, factor) in last_row.iter().zip(last_tail) {
        even += factor.load(simd) * row.load(simd);
    }
    let step = -scale * (head + (even + odd));
    for (row, factor) in rows.iter_mut().zip(tail) {
        row.0 = (row.load(simd) + factor.load(simd) * step).to_array();
    }
}
