//! The two loops over a whole matrix: elimination, and the test of every pair of columns.
//!
//! Let `need` be how far the RSS must fall, and `H = G - c c' / need`. Columns `a` and `b` gain
//! that much exactly when their block of `H` is not positive definite: when
//! `|H_ab| >= s_a s_b`, with `s` the root of the positive part of the diagonal. The test has no
//! division and no branch.

use fearless_simd::prelude::*;

use super::lanes::{Lanes, get, larger};
use super::node_matrix::{NodeMatrix, PADDING, Pivot, start_of};
use crate::Scalar;

/// The parts of the pair test that belong to single columns: the roots `s`, and `-1 / need`.
///
/// It is valid only for the matrix and the threshold of the last [`Self::prepare`], which costs one
/// pass over the diagonal. If the RSS is at the threshold already, every column and pair passes.
pub(super) struct PairTest<V: Lanes> {
    roots: Vec<V>,
    /// `-1 / need`.
    factor: V::Real,
}

impl<V: Lanes> PairTest<V> {
    pub fn new(simd: V::Level, count: usize) -> Self {
        Self { roots: vec![V::all(simd, 0.0); V::tiles(count)], factor: V::Real::ZERO }
    }

    /// Prepares to look for an RSS at or below `threshold`.
    #[inline(always)]
    pub fn prepare(
        &mut self,
        simd: V::Level,
        matrix: &NodeMatrix<V>,
        threshold: V::Real,
        tiles: usize,
    ) {
        let (need, zero) = (matrix.corner - threshold, V::all(simd, 0.0));
        let (roots, cross) = (&mut self.roots[..tiles], &matrix.cross[..tiles]);
        // With roots of zero every pair passes. The floor keeps the factor finite.
        if need <= V::Real::of(V::Real::NEGLIGIBLE) {
            self.factor = V::Real::ZERO;
            return roots.fill(zero);
        }
        self.factor = -V::Real::ONE / need;
        for (tile, &diagonal) in matrix.diagonal[..tiles].iter().enumerate() {
            let entry = (cross[tile] * self.factor).mul_add(cross[tile], diagonal);
            roots[tile] = larger(entry, zero).sqrt();
        }
    }

    /// Whether the column at `position` may reach the threshold alone.
    #[inline(always)]
    pub fn passes_alone(&self, position: usize) -> bool {
        get(&self.roots, position) == V::Real::ZERO
    }

    /// One bit for each row of `tile` that may reach the threshold together with `column`.
    ///
    /// The bits of rows up to `column`, and of the padding, have no meaning.
    #[inline(always)]
    pub fn passing(&self, matrix: &NodeMatrix<V>, tile: usize, column: usize) -> u64 {
        let entry = matrix.entries[start_of::<V>(tile) + column];
        let off_diagonal =
            (matrix.cross[tile] * self.factor).mul_add(get(&matrix.cross, column), entry);
        off_diagonal.abs().simd_ge(self.roots[tile] * get(&self.roots, column)).to_bitmask()
    }
}

/// One step of symmetric Gaussian elimination: `A - p p' / d`, for the off-diagonal entries `A` in
/// `source` and the `pivot` with column `p` and diagonal entry `d`.
///
/// The vectors of `matrix` must be the result's already (see [`NodeMatrix::eliminate_from`]). With
/// `STORE` the entries go to `matrix`. With `TEST` the function says whether any pair of the result
/// passes `test`, and otherwise it returns false. The pivot is not checked.
///
/// Each pair of the `tiles * V::LEN` columns costs one multiply-add, or three with `TEST`.
#[inline(always)]
pub(super) fn eliminate<V: Lanes, const STORE: bool, const TEST: bool>(
    simd: V::Level,
    source: &[V],
    pivot: &Pivot<V>,
    matrix: &mut NodeMatrix<V>,
    test: &PairTest<V>,
    tiles: usize,
) -> bool {
    let (columns, cross, roots) =
        (&pivot.column[..tiles], &matrix.cross[..tiles], &test.roots[..tiles]);
    let (mut source, mut target) = (source, matrix.entries.as_mut_slice());
    // The sign bits stay set for as long as every pair fails.
    let mut failed = V::all(simd, -1.0).to_bits();
    for tile in 0..tiles {
        let (old, new);
        (old, source) = source.split_at((tile + 1) * V::LEN);
        (new, target) = target.split_at_mut((tile + 1) * V::LEN);
        let (multipliers, scaled_cross) =
            (columns[tile] * -pivot.reciprocal, cross[tile] * test.factor);
        let (old, old_block) = old.split_at(tile * V::LEN);
        let (new, new_block) = new.split_at_mut(tile * V::LEN);

        let blocks = old.chunks_exact(V::LEN).zip(new.chunks_exact_mut(V::LEN));
        for ((old, new), ((column, cross), root)) in
            blocks.zip(columns.iter().zip(cross).zip(roots))
        {
            for lane in 0..V::LEN {
                let entry = multipliers.mul_add(column[lane], old[lane]);
                if STORE {
                    new[lane] = entry;
                }
                if TEST {
                    let off_diagonal = scaled_cross.mul_add(cross[lane], entry).abs();
                    failed &= (-roots[tile]).mul_add(root[lane], off_diagonal).to_bits();
                }
            }
        }
        for lane in 0..V::LEN - 1 {
            let entry = multipliers.mul_add(columns[tile][lane], old_block[lane]);
            if STORE {
                new_block[lane] = entry;
            }
            if TEST {
                let below = V::positions(simd).simd_gt(V::all(simd, lane as f64));
                let row_roots = below.select(-roots[tile], V::all(simd, -PADDING.sqrt()));
                let off_diagonal = scaled_cross.mul_add(cross[tile][lane], entry).abs();
                failed &= row_roots.mul_add(roots[tile][lane], off_diagonal).to_bits();
            }
        }
    }
    TEST && V::from_bits(failed).is_sign_positive().any_true()
}
