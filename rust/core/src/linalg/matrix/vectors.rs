//! A row of a strip in vector registers, and the loops over rows in which a fold spends its time.

use fearless_simd::{Simd, SimdBase, SimdFloat, f32x8, f64x8};

use super::STRIP;
use crate::Scalar;

/// Reflections in a panel. Their sums over a strip fill half of AVX2's registers.
pub(super) const PANEL: usize = 4;

pub(super) type Row<T> = [T; STRIP];

/// An instruction level's arithmetic on [`STRIP`] values of `T` at a time.
///
/// The loops over rows take the `extents` of both halves of those rows.
pub(super) trait Vectors<T: Scalar>: Simd {
    type Vector: Copy;
    /// What the loops must know of the size of the columns in half a strip.
    type Extent: Copy + Sync;

    fn extent(self, rows: &[Row<T>], half: usize) -> Self::Extent;

    fn load(self, row: &Row<T>) -> Self::Vector;
    fn unload(self, vector: Self::Vector) -> Row<T>;
    /// `total + factor * vector`. In hardware precisions it is fused, where the level can.
    fn plus(self, total: Self::Vector, factor: T, vector: Self::Vector) -> Self::Vector;

    /// The product of column `lane` with each column of `rows` from the start of its panel on.
    #[inline(always)]
    fn column_products(
        self,
        rows: &[Row<T>],
        lane: usize,
        _extents: &[Self::Extent; 2],
    ) -> Self::Vector {
        // Four running sums hide the latency of addition, and cut the rounding error.
        let mut sums = [self.load(&[T::ZERO; STRIP]); 4];
        let (fours, rest) = rows.as_chunks::<4>();
        for four in fours {
            for index in 0..4 {
                sums[index] = self.plus(sums[index], four[index][lane], self.load(&four[index]));
            }
        }
        for row in rest {
            sums[0] = self.plus(sums[0], row[lane], self.load(row));
        }
        self.plus(self.plus(sums[0], T::ONE, sums[1]), T::ONE, self.plus(sums[2], T::ONE, sums[3]))
    }

    /// Adds `steps` times column `lane` to the columns of `rows`. They are zero up to `lane`.
    #[inline(always)]
    fn add_column(
        self,
        rows: &mut [Row<T>],
        lane: usize,
        steps: Self::Vector,
        _extents: &[Self::Extent; 2],
    ) {
        for row in rows {
            *row = self.unload(self.plus(self.load(row), row[lane], steps));
        }
    }

    /// The product `V' A` of a panel's vectors with `rows`.
    #[inline(always)]
    fn panel_products(
        self,
        rows: &[Row<T>],
        tails: Tails<T, Self>,
        _extents: &[Self::Extent; 2],
    ) -> Steps<T, Self> {
        let mut sums = [self.load(&[T::ZERO; STRIP]); PANEL];
        for (row, factors) in rows.iter().zip(tails.rows) {
            gather(self, &mut sums, &factors.as_chunks().0[tails.half], row);
        }
        sums
    }

    /// Adds `V steps` to `rows`.
    #[inline(always)]
    fn add_panel(
        self,
        rows: &mut [Row<T>],
        tails: Tails<T, Self>,
        steps: &Steps<T, Self>,
        _extents: &[Self::Extent; 2],
    ) {
        for (row, factors) in rows.iter_mut().zip(tails.rows) {
            scatter(self, row, &factors.as_chunks().0[tails.half], steps);
        }
    }
}

/// A panel's vectors below their pivot rows: the columns in one `half` of `rows`.
#[derive(Clone, Copy)]
pub(super) struct Tails<'a, T: Scalar, S: Vectors<T>> {
    pub rows: &'a [Row<T>],
    pub half: usize,
    pub extent: S::Extent,
}

/// A row of a strip for each reflection of a panel.
pub(super) type Steps<T, S> = [<S as Vectors<T>>::Vector; PANEL];

/// `sums[i] += factors[i] row`: one row's part in the product `V' A` of a panel's vectors with a
/// strip.
#[inline(always)]
pub(super) fn gather<T: Scalar, S: Vectors<T>>(
    simd: S,
    sums: &mut Steps<T, S>,
    factors: &[T; PANEL],
    row: &Row<T>,
) {
    let row = simd.load(row);
    for index in 0..PANEL {
        sums[index] = simd.plus(sums[index], factors[index], row);
    }
}

/// `row += sum_i factors[i] steps[i]`: one row of a panel's update of a strip.
#[inline(always)]
pub(super) fn scatter<T: Scalar, S: Vectors<T>>(
    simd: S,
    row: &mut Row<T>,
    factors: &[T; PANEL],
    steps: &Steps<T, S>,
) {
    let mut total = simd.load(row);
    for index in 0..PANEL {
        total = simd.plus(total, factors[index], steps[index]);
    }
    *row = simd.unload(total);
}

macro_rules! hardware_vectors {
    ($scalar:ty, $vector:ident) => {
        impl<S: Simd> Vectors<$scalar> for S {
            type Vector = $vector<S>;
            type Extent = ();

            #[inline(always)]
            fn extent(self, _: &[Row<$scalar>], _: usize) {}

            #[inline(always)]
            fn load(self, row: &[$scalar; STRIP]) -> Self::Vector {
                $vector::load_array_ref(self, row)
            }

            #[inline(always)]
            fn unload(self, vector: Self::Vector) -> [$scalar; STRIP] {
                vector.to_array()
            }

            #[inline(always)]
            fn plus(self, total: $vector<S>, factor: $scalar, vector: $vector<S>) -> $vector<S> {
                vector.mul_add($vector::splat(self, factor), total)
            }
        }
    };
}

hardware_vectors!(f32, f32x8);
hardware_vectors!(f64, f64x8);
