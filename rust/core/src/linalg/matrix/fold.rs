//! Folding a block of rows into a triangle, as LAPACK's `dtpqrt` does.
//!
//! No sum runs across a strip, and each strip meets the reflections in one order. The bits
//! therefore depend neither on the number of threads nor on the vector width, but only on
//! whether the processor fuses multiplication and addition.

use std::any::Any;
use std::ops::Range;
use std::sync::Mutex;

use super::panel::Panel;
use super::vectors::{PANEL, Row, Vectors};
use super::{Matrix, STRIP};
use crate::runtime::simd::dispatch;
use crate::runtime::threads::broadcast;
use crate::{Error, Extended, Interrupt, Result, Scalar};

/// Rows folded in at a time. A strip of them and a strip of vectors fit the first-level cache.
pub(crate) const BLOCK_ROWS: usize = 128;

/// Strips whose reflections sweep the rest of the matrix together, from the second-level cache.
const GROUP: usize = 16;

/// Strips of such a sweep that are worth starting a thread for.
const STRIPS_PER_THREAD: usize = 16;

impl<T: Scalar> Matrix<T> {
    /// Makes the matrix upper triangular again, keeping its cross-products.
    ///
    /// It is triangular above `rows` and zero below them, and `rows` are zero to the left of
    /// column `from`. The signs of the diagonal are arbitrary. Each row costs about
    /// `2 (width - from)^2` operations.
    pub fn fold(
        &mut self,
        rows: Range<usize>,
        from: usize,
        threads: usize,
        interrupt: &Interrupt,
    ) -> Result<()> {
        // `Scalar` cannot name its vectors at every level, so the type is matched here. The
        // compiler resolves the match.
        macro_rules! fold_as {
            ($($scalar:ty),*) => {$(
                if let Some(matrix) = (self as &mut dyn Any).downcast_mut::<Matrix<$scalar>>() {
                    return dispatch!(simd => {
                        matrix.fold_with(simd, rows, from, threads, interrupt)
                    });
                }
            )*};
        }
        fold_as!(f64, f32, Extended);
        Err(Error::Invalid("the precision has no vectors"))
    }

    fn fold_with(
        &mut self,
        simd: impl Vectors<T>,
        rows: Range<usize>,
        from: usize,
        threads: usize,
        interrupt: &Interrupt,
    ) -> Result<()> {
        let (height, pivots) = (self.height, rows.end.min(self.width));
        let strips = from.min(rows.start) / STRIP..pivots.div_ceil(STRIP);
        let mut panels = Vec::with_capacity(strips.len().min(GROUP) * STRIP / PANEL);
        for start in strips.clone().step_by(GROUP) {
            let end = strips.end.min(start + GROUP);
            let (group, rest) = self.rows[start * height..].split_at_mut((end - start) * height);
            panels.clear();
            for index in start..end {
                let (cleared, strip) = group.split_at_mut((index - start) * height);
                let strip = &mut strip[..height];
                apply(simd, &panels, cleared, strip);
                for first in (index * STRIP..pivots).step_by(PANEL).take(STRIP / PANEL) {
                    let columns = first..pivots.min(first + PANEL);
                    panels.push(simd.vectorize(
                        #[inline(always)]
                        || Panel::clearing(simd, strip, columns, &rows),
                    ));
                }
            }

            let threads = threads.min(rest.len() / height / STRIPS_PER_THREAD);
            let queue = Mutex::new(rest.chunks_mut(height));
            let next = || if interrupt.requested() { None } else { queue.lock().ok()?.next() };
            broadcast(threads, interrupt, &|| {
                std::iter::from_fn(next).for_each(|strip| apply(simd, &panels, group, strip));
            });
            interrupt.check()?;
            for (strip, panels) in group.chunks_mut(height).zip(panels.chunks(STRIP / PANEL)) {
                panels.iter().for_each(|panel| panel.erase(strip));
            }
        }
        Ok(())
    }
}

/// Applies `panels` to `strip`. `cleared` are the strips that they came from, end to end.
fn apply<T: Scalar, S: Vectors<T>>(
    simd: S,
    panels: &[Panel<T, S>],
    cleared: &[Row<T>],
    strip: &mut [Row<T>],
) {
    simd.vectorize(
        #[inline(always)]
        || {
            for (panels, cleared) in panels.chunks(STRIP / PANEL).zip(cleared.chunks(strip.len())) {
                for panel in panels {
                    panel.apply(simd, cleared, strip);
                }
            }
        },
    );
}
