//! The interface of the depth-first search to the verifier: thresholds come in, and the subsets
//! that pass a screen go out.

use fearless_simd::f64x4;
use fearless_simd::prelude::*;

use super::DepthFirst;
use crate::Result;
use crate::solvers::branch_and_bound::effort::WORK_PER_POLL;
use crate::solvers::branch_and_bound::lanes::Lanes;
use crate::solvers::branch_and_bound::node_matrix::NodeMatrix;

/// The work counted for one verification, so that a run of candidates cannot put off the next poll
/// for long.
const VERIFICATION_WORK: f64 = WORK_PER_POLL / 64.0;

/// Tiles of pairs between two looks at the clock, which would dominate on a small matrix.
const TILES_PER_CHECK: usize = 16;

impl<S: Simd> DepthFirst<'_, '_, S> {
    #[inline(always)]
    pub(super) fn update_thresholds(&mut self) {
        self.verifier.refresh();
        if self.version != self.verifier.version {
            self.convert_thresholds();
        }
    }

    #[inline(never)]
    fn convert_thresholds(&mut self) {
        let (rounding, thresholds) = (self.start.rounding, self.verifier.thresholds.iter());
        self.gram_thresholds.clear();
        self.gram_thresholds
            .extend(thresholds.clone().map(|threshold| rounding.gram_threshold(threshold.rss)));
        self.inverse_thresholds.clear();
        self.inverse_thresholds
            .extend(thresholds.map(|threshold| rounding.inverse_threshold(threshold.rss)));
        self.version = self.verifier.version;
    }

    /// Verifies a candidate, and sharpens the prepared test if that lowered the threshold.
    #[inline(always)]
    fn verify(
        &mut self,
        matrix: &NodeMatrix<f64x4<S>>,
        count: usize,
        added: &[usize],
    ) -> Result<()> {
        self.effort.work += VERIFICATION_WORK;
        self.verifier.verify(&self.fixed, added)?;
        if self.version != self.verifier.version {
            self.convert_thresholds();
            let threshold = self.gram_thresholds[self.fixed.len() + added.len()];
            self.test.prepare(self.simd, matrix, threshold, <f64x4<S>>::tiles(count));
        }
        Ok(())
    }

    #[inline(always)]
    pub(super) fn verify_singles(
        &mut self,
        matrix: &NodeMatrix<f64x4<S>>,
        free: &[usize],
    ) -> Result<()> {
        for (position, &column) in free.iter().enumerate() {
            if self.test.passes_alone(position) {
                self.verify(matrix, free.len(), &[column])?;
            }
        }
        Ok(())
    }

    #[inline(never)]
    pub(super) fn verify_pairs(
        &mut self,
        matrix: &NodeMatrix<f64x4<S>>,
        free: &[usize],
    ) -> Result<()> {
        let rules = self.start.rules;
        self.partners.clear();
        self.partners.extend(free.iter().map(|&column| rules.partner(column, &self.fixed)));
        self.simd.vectorize(
            #[inline(always)]
            || {
                for tile in 0..<f64x4<S>>::tiles(free.len()) {
                    let rows = tile * <f64x4<S>>::LEN..free.len().min((tile + 1) * <f64x4<S>>::LEN);
                    if tile % TILES_PER_CHECK == TILES_PER_CHECK - 1 {
                        self.verifier.interrupt.check()?;
                    }
                    for column in 0..rows.end - 1 {
                        let passing = self.test.passing(matrix, tile, column);
                        if passing == 0 {
                            continue;
                        }
                        for row in rows.start.max(column + 1)..rows.end {
                            let suits = |a: usize, b: usize| {
                                self.partners[a].is_none_or(|needed| needed == free[b])
                            };
                            if passing >> (row % <f64x4<S>>::LEN) & 1 == 1
                                && suits(row, column)
                                && suits(column, row)
                            {
                                self.verify(matrix, free.len(), &[free[column], free[row]])?;
                            }
                        }
                    }
                }
                Ok(())
            },
        )
    }
}
