//! The vector types that the depth-first search is generic over.

use fearless_simd::prelude::*;
use fearless_simd::{SimdFloatElement, f32x8, f64x4};

use crate::Scalar;

/// 256 bits of `f32` or `f64` at one instruction level. Rows are too short for wider vectors.
pub(super) trait Lanes: SimdFloat<Self::Level, Element = Self::Real> {
    type Level: Simd;
    type Real: Scalar + SimdFloatElement;

    #[inline(always)]
    fn all(simd: Self::Level, value: f64) -> Self {
        Self::splat(simd, Self::Real::of(value))
    }

    /// The number of vectors that hold `count` values.
    #[inline(always)]
    fn tiles(count: usize) -> usize {
        count.div_ceil(Self::LEN)
    }

    /// 0, 1, 2 and so on.
    #[inline(always)]
    fn positions(simd: Self::Level) -> Self {
        let mut positions = Self::all(simd, 0.0);
        for lane in 0..Self::LEN {
            positions[lane] = Self::Real::of(lane as f64);
        }
        positions
    }
}

impl<S: Simd> Lanes for f32x8<S> {
    type Level = S;
    type Real = f32;
}

impl<S: Simd> Lanes for f64x4<S> {
    type Level = S;
    type Real = f64;
}

/// The larger in each lane, and `otherwise` where either is NaN.
///
/// A vector `max` leaves that case to the processor: x86-64 does the same, but NEON gives NaN.
#[inline(always)]
pub(super) fn larger<V: Lanes>(value: V, otherwise: V) -> V {
    value.simd_gt(otherwise).select(value, otherwise)
}

#[inline(always)]
pub(super) fn get<V: Lanes>(values: &[V], position: usize) -> V::Real {
    values[position / V::LEN][position % V::LEN]
}

#[inline(always)]
pub(super) fn set<V: Lanes>(values: &mut [V], position: usize, value: V::Real) {
    values[position / V::LEN][position % V::LEN] = value;
}

/// Returns the value at `position`, moves that at `last` there, and leaves `padding` behind.
#[inline(always)]
pub(super) fn swap_remove<V: Lanes>(
    values: &mut [V],
    position: usize,
    last: usize,
    padding: f64,
) -> V::Real {
    let removed = get(values, position);
    set(values, position, get(values, last));
    set(values, last, V::Real::of(padding));
    removed
}
