//! A certified diagonal `L` with `L - C` positive definite, so that `D = 1 / L` lies below `G`.
//!
//! Fixing or dropping a column only shrinks `C`, so `L` stays valid in every descendant. It is
//! renewed now and then, because a smaller `C` allows a smaller `L`.

use super::node_matrix::NodeMatrix;
use fearless_simd::prelude::*;

use super::lanes::{Lanes, get, set, swap_remove};
use super::node::Node;
use super::rounding_bounds::RoundingBounds;
use crate::{Interrupt, Result, Scalar};

/// Steps of the power method. A rough estimate is enough, since the result is certified afterwards.
const POWER_STEPS: usize = 10;

/// The power method underestimates, so these multiples of its estimate are tried in turn.
const ALLOWANCES: [f64; 4] = [1.06, 1.15, 1.35, 2.0];

/// `t` is this multiple and this power of the share of `G` that `D` holds, up to the largest. The
/// bound is flat near its best `t`, and these gave the fewest nodes over a range of correlations.
const BLEND_FACTOR: f64 = 1.3;
const BLEND_POWER: f64 = 1.25;
const LARGEST_BLEND: f64 = 0.4;

/// Pivots between two looks at the clock, which would dominate on a small matrix.
const PIVOTS_PER_CHECK: usize = 64;

/// The factors in a share of [`super::bounds`]. All zeros give the trivial bound.
pub(super) struct Weights<V: Lanes> {
    /// `(1 - t) sqrt(D)`
    pub of_coefficient: Vec<V>,
    /// `t / sqrt(D)`
    pub of_cross: Vec<V>,
    /// `t`
    pub blend: V::Real,
    /// The number of free columns at the last renewal.
    pub renewed_at: usize,
}

impl<V: Lanes> Weights<V> {
    pub fn new(simd: V::Level, count: usize) -> Self {
        let zeros = vec![V::all(simd, 0.0); V::tiles(count)];
        let renewed_at = usize::MAX;
        Self { of_coefficient: zeros.clone(), of_cross: zeros, blend: V::Real::ZERO, renewed_at }
    }

    #[inline(always)]
    pub fn remove(&mut self, position: usize, count: usize) {
        swap_remove(&mut self.of_coefficient, position, count - 1, 0.0);
        swap_remove(&mut self.of_cross, position, count - 1, 0.0);
    }

    #[inline(always)]
    pub fn copy_from(&mut self, source: &Self, tiles: usize) {
        self.of_coefficient[..tiles].copy_from_slice(&source.of_coefficient[..tiles]);
        self.of_cross[..tiles].copy_from_slice(&source.of_cross[..tiles]);
        (self.blend, self.renewed_at) = (source.blend, source.renewed_at);
    }
}

/// Scratch memory for finding `L = m S^-2`, where `S` is a diagonal scaling and `m` exceeds the
/// largest eigenvalue of `S C S`.
///
/// The power method estimates `m`, and a Cholesky factorization certifies it. The matrices are
/// full, with `tiles` vectors for each column.
pub(super) struct Majorant<V> {
    scaled: Vec<V>,
    factor: Vec<V>,
    scales: Vec<V>,
    iterate: Vec<V>,
    product: Vec<V>,
}

impl<V: Lanes> Majorant<V> {
    pub fn new() -> Self {
        Self { scaled: vec![], factor: vec![], scales: vec![], iterate: vec![], product: vec![] }
    }

    /// Renews the node's weights. If no certificate is found the old ones stay.
    ///
    /// So they do after an interrupt. Each of the [`ALLOWANCES`] tried costs about `free^3 / 3`
    /// operations.
    #[inline(never)]
    pub fn renew(
        &mut self,
        simd: V::Level,
        node: &mut Node<V>,
        rounding: &RoundingBounds,
        interrupt: &Interrupt,
    ) -> Result<()> {
        let count = node.free.len();
        node.weights.renewed_at = count;
        if let Some(multiple) = self.certify(simd, &node.inverse, count, rounding, interrupt)? {
            simd.vectorize(
                #[inline(always)]
                || self.install(simd, node, multiple, rounding.blend_error.is_some()),
            );
        }
        Ok(())
    }

    /// Finds `m` for the first `count` columns of `inverse`, unless no certificate is found.
    #[inline(never)]
    pub fn certify(
        &mut self,
        simd: V::Level,
        inverse: &NodeMatrix<V>,
        count: usize,
        rounding: &RoundingBounds,
        interrupt: &Interrupt,
    ) -> Result<Option<f64>> {
        simd.vectorize(
            #[inline(always)]
            || {
                self.load(simd, inverse, count);
                let estimate = self.largest_eigenvalue(simd, count);
                for allowance in ALLOWANCES {
                    let multiple = allowance * estimate;
                    // The margin pays for the rounding of the test and of every later step.
                    let tested = multiple * (1.0 - 4.0 * rounding.inverse_error);
                    if self.is_below(tested, count, interrupt)? {
                        return Ok(Some(multiple));
                    }
                }
                Ok(None)
            },
        )
    }

    /// The entry of `D` at `position`, after [`Self::certify`] has found `multiple`.
    pub fn weight(&self, position: usize, multiple: f64) -> f64 {
        get(&self.scales, position).to_f64().powi(2) / multiple
    }

    /// Sets `scaled` to `S C S`. The diagonal `S` shrinks the columns that are most entangled.
    #[inline(always)]
    fn load(&mut self, simd: V::Level, inverse: &NodeMatrix<V>, count: usize) {
        let (tiles, zero) = (V::tiles(count), V::all(simd, 0.0));
        self.scaled.resize(count * tiles, zero);
        for vector in [&mut self.scales, &mut self.iterate, &mut self.product] {
            vector.clear();
            vector.resize(tiles, zero);
        }
        for position in 0..count {
            set(&mut self.iterate, position, V::Real::ONE / get(&inverse.diagonal, position));
        }
        for (position, column) in self.scaled.chunks_exact_mut(tiles).enumerate() {
            inverse.read_column(simd, position, column);
            set(column, position, get(&inverse.diagonal, position));
            let mut squares = zero;
            for (&entry, &reciprocal) in column.iter().zip(&self.iterate) {
                squares = (entry * reciprocal).mul_add(entry, squares);
            }
            set(&mut self.scales, position, V::Real::ONE / Scalar::sqrt(squares.reduce_sum()));
        }
        for (position, column) in self.scaled.chunks_exact_mut(tiles).enumerate() {
            for (entry, &scale) in column.iter_mut().zip(&self.scales) {
                *entry *= scale * get(&self.scales, position);
            }
        }
    }

    /// An estimate of the largest eigenvalue of `scaled`, by the power method. It errs low.
    #[inline(always)]
    fn largest_eigenvalue(&mut self, simd: V::Level, count: usize) -> f64 {
        let (tiles, zero) = (V::tiles(count), V::all(simd, 0.0));
        for position in 0..count {
            // Any start without a pattern will do: here multiples of the golden ratio, off centre.
            let start = (position as f64 * 0.618_034).fract() - 0.45;
            set(&mut self.iterate, position, V::Real::of(start));
        }
        let mut length = V::Real::ZERO;
        for _ in 0..POWER_STEPS {
            self.product.fill(zero);
            for (position, column) in self.scaled.chunks_exact(tiles).enumerate() {
                let factor = V::splat(simd, get(&self.iterate, position));
                for (total, &entry) in self.product.iter_mut().zip(column) {
                    *total = entry.mul_add(factor, *total);
                }
            }
            let mut squares = zero;
            for &total in &self.product {
                squares = total.mul_add(total, squares);
            }
            length = Scalar::sqrt(squares.reduce_sum());
            for (entry, &total) in self.iterate.iter_mut().zip(&self.product) {
                *entry = total / length;
            }
        }
        length.to_f64()
    }

    /// Whether `scaled - multiple I` is negative definite, by elimination.
    #[inline(always)]
    fn is_below(&mut self, multiple: f64, count: usize, interrupt: &Interrupt) -> Result<bool> {
        let tiles = V::tiles(count);
        self.factor.clone_from(&self.scaled);
        for (position, column) in self.factor.chunks_exact_mut(tiles).enumerate() {
            set(column, position, get(column, position) - V::Real::of(multiple));
        }
        for last in (0..count).rev() {
            if last % PIVOTS_PER_CHECK == PIVOTS_PER_CHECK - 1 {
                interrupt.check()?;
            }
            let (earlier, pivot) = self.factor.split_at_mut(last * tiles);
            let diagonal = get(pivot, last).to_f64();
            if diagonal.is_nan() || diagonal >= 0.0 {
                return Ok(false);
            }
            for (position, column) in earlier.chunks_exact_mut(tiles).enumerate() {
                let factor = get(pivot, position) * V::Real::of(-1.0 / diagonal);
                for (entry, &source) in column[..=position / V::LEN].iter_mut().zip(&*pivot) {
                    *entry = source.mul_add(factor, *entry);
                }
            }
        }
        Ok(true)
    }

    /// Sets the node's weights for `D = S^2 / multiple`. Unless `may_blend`, `t` is zero.
    #[inline(always)]
    fn install(&self, simd: V::Level, node: &mut Node<V>, multiple: f64, may_blend: bool) {
        let (count, zero) = (node.free.len(), V::all(simd, 0.0));
        // The share of `G` that `D` holds says how far the point can move from `b` with profit.
        let mut held = zero;
        for (&scale, &diagonal) in self.scales.iter().zip(&node.gram.diagonal) {
            held += scale * scale / diagonal;
        }
        let held = held.reduce_sum().to_f64() / (multiple * count as f64);
        let blend = if may_blend {
            (BLEND_FACTOR * held.powf(BLEND_POWER)).min(LARGEST_BLEND)
        } else {
            0.0
        };
        node.weights.blend = V::Real::of(blend);
        for (tile, &scale) in self.scales.iter().enumerate() {
            let root = scale / V::Real::of(multiple.sqrt());
            node.weights.of_coefficient[tile] = root * V::Real::of(1.0 - blend);
            node.weights.of_cross[tile] =
                root.simd_gt(zero).select(V::all(simd, blend) / root, zero);
        }
    }
}
