//! The loops of a fold in double-double, at six operations for a product and its sum.
//!
//! A general sum of two such numbers takes twenty. But here every partial sum has a known bound
//! `M`. Started from an offset of `3 M`, the high part stays within a factor of two of itself, so
//! the difference of two successive values is exact, and one fused operation then gives all that
//! rounding lost. The error is a few `EPSILON^2 M` a term. `M` is a product of column norms, which
//! is the form of the backward error of a reflection in any arithmetic.

use fearless_simd::prelude::*;
use fearless_simd::{f64x4, u64x4};

use super::vectors::{PANEL, Row, Steps, Tails, Vectors};
use crate::Extended;

/// The offset over the bound, with room for the rounding of the bound itself.
const OFFSET: f64 = 3.01;

/// After this many terms the low part of a sum is carried into the high one, so it stays small.
const TERMS_PER_CARRY: usize = 16;

/// A peak is the norm of this many rows, which takes fewer operations than that of each.
const ROWS_PER_PEAK: usize = 4;

type Half = [Extended; PANEL];

/// Half a row. Its lanes stand in the order 0, 2, 1, 3, which takes the fewest shuffles.
#[derive(Clone, Copy)]
pub(super) struct Pairs<S: Simd> {
    high: f64x4<S>,
    low: f64x4<S>,
}

/// The lane of each entry of a [`Half`], and the entry in each lane.
const ORDER: [usize; PANEL] = [0, 2, 1, 3];

/// Half a row as it lies in memory: two vectors in which high and low parts alternate.
#[inline(always)]
fn interleaved<S: Simd>(simd: S, [a, b, c, d]: &Half) -> [f64x4<S>; 2] {
    [
        f64x4::load_array(simd, [a.high, a.low, b.high, b.low]),
        f64x4::load_array(simd, [c.high, c.low, d.high, d.low]),
    ]
}

/// A mask that keeps every bit, though the compiler cannot know that. Applied to a loaded vector,
/// it stops the load and the shuffles after it from being replaced by a load for each lane.
#[derive(Clone, Copy)]
struct Loader<S: Simd>(u64x4<S>);

impl<S: Simd> Loader<S> {
    #[inline(always)]
    fn new(simd: S) -> Self {
        Self(std::hint::black_box(u64x4::splat(simd, u64::MAX)))
    }

    #[inline(always)]
    fn load(self, simd: S, half: &Half) -> Pairs<S> {
        let [first, second] = interleaved(simd, half);
        let (first, second) = (first.to_bits() & self.0, second.to_bits() & self.0);
        Pairs::of(simd, [f64x4::from_bits(first), f64x4::from_bits(second)])
    }
}

impl<S: Simd> Pairs<S> {
    #[inline(always)]
    fn of(simd: S, [a, b]: [f64x4<S>; 2]) -> Self {
        let high = f64x4::load_array(simd, [a[0], b[0], a[2], b[2]]);
        Self { high, low: f64x4::load_array(simd, [a[1], b[1], a[3], b[3]]) }
    }

    #[inline(always)]
    fn unload(self) -> Half {
        let (high, low) = (self.high.to_array(), self.low.to_array());
        [
            Extended { high: high[0], low: low[0] },
            Extended { high: high[2], low: low[2] },
            Extended { high: high[1], low: low[1] },
            Extended { high: high[3], low: low[3] },
        ]
    }

    /// Moves what it can of the low part to the high one. That is exact if the high part is the
    /// larger, or a multiple of the low part's last place.
    #[inline(always)]
    fn carried(self) -> Self {
        let high = self.high + self.low;
        Self { high, low: self.low - (high - self.high) }
    }

    /// Adds `factor vector` to a sum that has an offset.
    #[inline(always)]
    fn add_product(&mut self, simd: S, factor: Extended, vector: Self) {
        let (high, low) = (f64x4::splat(simd, factor.high), f64x4::splat(simd, factor.low));
        let total = high.mul_add_precise(vector.high, self.high);
        let lost = high.mul_add_precise(vector.high, self.high - total);
        self.low += low.mul_add(vector.high, high.mul_add(vector.low, lost));
        self.high = total;
    }

    #[inline(always)]
    fn without(self, offset: f64x4<S>) -> Self {
        Self { high: self.high - offset, low: self.low }.carried()
    }

    /// `self + factor vector` without a bound, to a few `EPSILON^2` of the larger term.
    #[inline(always)]
    fn plus(self, simd: S, factor: Extended, vector: Self) -> Self {
        let (high, low) = (f64x4::splat(simd, factor.high), f64x4::splat(simd, factor.low));
        let product = high * vector.high;
        let lost = high.mul_add_precise(vector.high, -product);
        let lost = low.mul_add(vector.high, high.mul_add(vector.low, lost));
        let sum = self.high + product;
        let taken = sum - self.high;
        let rounding = (self.high - (sum - taken)) + (product - taken);
        Self { high: sum, low: rounding + (self.low + lost) }.carried()
    }
}

#[inline(always)]
fn half_of(row: &Row<Extended>, half: usize) -> &Half {
    &row.as_chunks().0[half]
}

/// The norm and the largest magnitude of each column in half a strip.
#[derive(Clone, Copy)]
pub(super) struct Extent<S: Simd> {
    norms: f64x4<S>,
    peaks: f64x4<S>,
}

impl<S: Simd> Extent<S> {
    /// Both come from the sums of squares of a few rows at a time, so a peak can be a little high.
    #[inline(always)]
    fn of(simd: S, rows: &[Row<Extended>], half: usize) -> Self {
        // Columns are scaled to a norm near 1. This covers the squares that underflow.
        let floor = f64x4::splat(simd, 1e-300);
        let (mut sums, mut largest) = ([floor; 2], [floor; 2]);
        let (groups, rest) = rows.as_chunks::<ROWS_PER_PEAK>();
        for group in groups {
            Self::add(simd, group, half, &mut sums, &mut largest);
        }
        Self::add(simd, rest, half, &mut sums, &mut largest);
        let (norms, peaks) = (Pairs::of(simd, sums).high, Pairs::of(simd, largest).high);
        Self { norms: norms.sqrt(), peaks: peaks.sqrt() }
    }

    #[inline(always)]
    fn add(
        simd: S,
        group: &[Row<Extended>],
        half: usize,
        sums: &mut [f64x4<S>; 2],
        largest: &mut [f64x4<S>; 2],
    ) {
        let mut squares = [f64x4::splat(simd, 0.0); 2];
        for row in group {
            let [first, second] = interleaved(simd, half_of(row, half));
            squares = [first.mul_add(first, squares[0]), second.mul_add(second, squares[1])];
        }
        *sums = [sums[0] + squares[0], sums[1] + squares[1]];
        *largest = [largest[0].max(squares[0]), largest[1].max(squares[1])];
    }
}

/// The products of one `half` of `rows` with the `N` columns of `tails` from `first` on. `bounds`
/// exceed every partial sum.
#[inline(always)]
fn products<S: Simd, const N: usize>(
    simd: S,
    (rows, half): (&[Row<Extended>], usize),
    (tails, first): (&[Row<Extended>], usize),
    bounds: [f64x4<S>; N],
) -> [Pairs<S>; N] {
    let (zero, loader) = (f64x4::splat(simd, 0.0), Loader::new(simd));
    let mut sums = [Pairs { high: zero, low: zero }; N];
    for index in 0..N {
        sums[index].high = bounds[index] * OFFSET;
    }
    for (rows, tails) in rows.chunks(TERMS_PER_CARRY).zip(tails.chunks(TERMS_PER_CARRY)) {
        for (row, tail) in rows.iter().zip(tails) {
            let (vector, factors) = (loader.load(simd, half_of(row, half)), &tail[first..][..N]);
            for index in 0..N {
                sums[index].add_product(simd, factors[index], vector);
            }
        }
        for sum in &mut sums {
            *sum = sum.carried();
        }
    }
    for index in 0..N {
        sums[index] = sums[index].without(bounds[index] * OFFSET);
    }
    sums
}

/// Adds `sum_i factors[i] steps[i]` to the last `HALVES` of `row`. `offsets` are those of a bound
/// on every partial sum.
#[inline(always)]
fn update<S: Simd, const N: usize, const HALVES: usize>(
    (simd, loader): (S, Loader<S>),
    row: &mut Row<Extended>,
    factors: &[Extended; N],
    steps: &[[Pairs<S>; 2]; N],
    offsets: &[f64x4<S>; 2],
) {
    let mut sums = steps[0];
    for half in 2 - HALVES..2 {
        let old = loader.load(simd, half_of(row, half));
        let high = old.high + offsets[half];
        sums[half] = Pairs { high, low: old.low + (old.high - (high - offsets[half])) };
    }
    for index in 0..N {
        for half in 2 - HALVES..2 {
            sums[half].add_product(simd, factors[index], steps[index][half]);
        }
    }
    for half in 2 - HALVES..2 {
        row.as_chunks_mut().0[half] = sums[half].without(offsets[half]).unload();
    }
}

impl<S: Simd> Vectors<Extended> for S {
    type Vector = [Pairs<S>; 2];
    type Extent = Extent<S>;

    #[inline(always)]
    fn extent(self, rows: &[Row<Extended>], half: usize) -> Extent<S> {
        Extent::of(self, rows, half)
    }

    #[inline(always)]
    fn load(self, row: &Row<Extended>) -> Self::Vector {
        let (first, second) = (half_of(row, 0), half_of(row, 1));
        [Pairs::of(self, interleaved(self, first)), Pairs::of(self, interleaved(self, second))]
    }

    #[inline(always)]
    fn unload(self, vector: Self::Vector) -> Row<Extended> {
        let ([a, b, c, d], [e, f, g, h]) = (vector[0].unload(), vector[1].unload());
        [a, b, c, d, e, f, g, h]
    }

    #[inline(always)]
    fn plus(self, total: Self::Vector, factor: Extended, vector: Self::Vector) -> Self::Vector {
        [total[0].plus(self, factor, vector[0]), total[1].plus(self, factor, vector[1])]
    }

    #[inline(always)]
    fn column_products(
        self,
        rows: &[Row<Extended>],
        lane: usize,
        extents: &[Extent<S>; 2],
    ) -> Self::Vector {
        let (zero, own) =
            (f64x4::splat(self, 0.0), extents[lane / PANEL].norms[ORDER[lane % PANEL]]);
        let mut sums = [Pairs { high: zero, low: zero }; 2];
        for half in lane / PANEL..2 {
            [sums[half]] = products(self, (rows, half), (rows, lane), [extents[half].norms * own]);
        }
        sums
    }

    #[inline(always)]
    fn add_column(
        self,
        rows: &mut [Row<Extended>],
        lane: usize,
        steps: Self::Vector,
        extents: &[Extent<S>; 2],
    ) {
        let (zero, own) =
            (f64x4::splat(self, 0.0), extents[lane / PANEL].peaks[ORDER[lane % PANEL]]);
        let (mut offsets, tools) = ([zero; 2], (self, Loader::new(self)));
        for half in 0..2 {
            let offset = (extents[half].peaks + steps[half].high.abs() * own) * OFFSET;
            // Without an offset, the columns that have no step stay as they are.
            offsets[half] = steps[half].high.simd_eq(0.0).select(zero, offset);
        }
        for row in rows {
            let factor = [row[lane]];
            match lane + 1 < PANEL {
                true => update::<S, 1, 2>(tools, row, &factor, &[steps], &offsets),
                false => update::<S, 1, 1>(tools, row, &factor, &[steps], &offsets),
            }
        }
    }

    #[inline(always)]
    fn panel_products(
        self,
        rows: &[Row<Extended>],
        tails: Tails<Extended, S>,
        extents: &[Extent<S>; 2],
    ) -> Steps<Extended, Self> {
        let zero = f64x4::splat(self, 0.0);
        let mut sums = [[Pairs { high: zero, low: zero }; 2]; PANEL];
        for half in 0..2 {
            let mut bounds = [extents[half].norms; PANEL];
            for index in 0..PANEL {
                bounds[index] *= tails.extent.norms[ORDER[index]];
            }
            let found = products(self, (rows, half), (tails.rows, tails.half * PANEL), bounds);
            for index in 0..PANEL {
                sums[index][half] = found[index];
            }
        }
        sums
    }

    #[inline(always)]
    fn add_panel(
        self,
        rows: &mut [Row<Extended>],
        tails: Tails<Extended, S>,
        steps: &Steps<Extended, Self>,
        extents: &[Extent<S>; 2],
    ) {
        let (mut offsets, tools) =
            ([extents[0].peaks, extents[1].peaks], (self, Loader::new(self)));
        for half in 0..2 {
            for index in 0..PANEL {
                offsets[half] += steps[index][half].high.abs() * tails.extent.peaks[ORDER[index]];
            }
            offsets[half] *= OFFSET;
        }
        for (row, tail) in rows.iter_mut().zip(tails.rows) {
            update::<S, PANEL, 2>(tools, row, half_of(tail, tails.half), steps, &offsets);
        }
    }
}
