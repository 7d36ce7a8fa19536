//! A dense matrix, stored so that row operations vectorise.

mod extended_vectors;
mod fold;
mod panel;
mod vectors;

pub(crate) use fold::BLOCK_ROWS;

use std::ops::{Index, IndexMut, Range};

use super::scalar::sum;
use crate::{Error, Result, Scalar};

/// The number of columns in a strip.
pub const STRIP: usize = 8;

/// A matrix cut into strips of [`STRIP`] columns, each stored row after row.
///
/// A strip stays in the first-level cache while a whole sequence of reflections is applied
/// to it. The columns that pad the last strip are zero.
#[derive(Debug, Clone)]
pub struct Matrix<T> {
    rows: Vec<[T; STRIP]>,
    height: usize,
    width: usize,
}

impl<T: Scalar> Matrix<T> {
    pub fn zeros(height: usize, width: usize) -> Self {
        Self { rows: vec![[T::ZERO; STRIP]; height * width.div_ceil(STRIP)], height, width }
    }

    /// Like [`Self::zeros`], for sizes that the caller's data decides.
    pub fn try_zeros(height: usize, width: usize) -> Result<Self> {
        let mut matrix = Self::zeros(0, 0);
        let length = height.checked_mul(width.div_ceil(STRIP)).ok_or(Error::OutOfMemory)?;
        matrix.rows.try_reserve_exact(length).map_err(|_| Error::OutOfMemory)?;
        matrix.reset(height, width);
        Ok(matrix)
    }

    /// Becomes a zero matrix of the given shape, reusing the memory.
    pub fn reset(&mut self, height: usize, width: usize) {
        self.reset_from(0, height, width);
    }

    /// Like [`Self::reset`], but the strips before `first` stay. If any do, so must the height.
    pub fn reset_from(&mut self, first: usize, height: usize, width: usize) {
        self.rows.truncate(first * height);
        self.rows.resize(height * width.div_ceil(STRIP), [T::ZERO; STRIP]);
        (self.height, self.width) = (height, width);
    }

    /// Keeps only the first `height` rows.
    pub fn truncate(&mut self, height: usize) {
        for strip in 1..self.strips() {
            let start = strip * self.height;
            self.rows.copy_within(start..start + height, strip * height);
        }
        self.rows.truncate(height * self.strips());
        self.height = height;
    }

    /// Adds rows of zeros up to `height`, in the memory that [`Self::truncate`] left if it can.
    pub fn try_grow(&mut self, height: usize) -> Result<()> {
        let Some(added) = height.checked_sub(self.height) else { return Ok(()) };
        self.rows.try_reserve_exact(added * self.strips()).map_err(|_| Error::OutOfMemory)?;
        self.rows.resize(height * self.strips(), [T::ZERO; STRIP]);
        for strip in (0..self.strips()).rev() {
            let start = strip * self.height;
            self.rows.copy_within(start..start + self.height, strip * height);
            self.rows[strip * height..][self.height..height].fill([T::ZERO; STRIP]);
        }
        self.height = height;
        Ok(())
    }

    pub fn cast<U: Scalar>(&self) -> Matrix<U> {
        let rows = self.rows.iter().map(|row| row.map(T::cast)).collect();
        Matrix { rows, height: self.height, width: self.width }
    }

    #[inline(always)]
    pub fn height(&self) -> usize {
        self.height
    }

    #[inline(always)]
    pub fn width(&self) -> usize {
        self.width
    }

    #[inline(always)]
    pub fn strips(&self) -> usize {
        self.width.div_ceil(STRIP)
    }

    /// The columns that strip `index` holds, padding left out.
    #[inline(always)]
    pub fn columns_of(&self, index: usize) -> Range<usize> {
        index * STRIP..self.width.min((index + 1) * STRIP)
    }

    #[inline(always)]
    pub fn strip(&self, index: usize) -> &[[T; STRIP]] {
        &self.rows[index * self.height..][..self.height]
    }

    #[inline(always)]
    pub fn strip_mut(&mut self, index: usize) -> &mut [[T; STRIP]] {
        &mut self.rows[index * self.height..][..self.height]
    }

    #[inline(always)]
    pub fn column(&self, column: usize, rows: Range<usize>) -> impl Iterator<Item = T> {
        self.strip(column / STRIP)[rows].iter().map(move |row| row[column % STRIP])
    }

    #[inline(always)]
    pub fn column_mut(&mut self, column: usize) -> impl Iterator<Item = &mut T> {
        self.strip_mut(column / STRIP).iter_mut().map(move |row| &mut row[column % STRIP])
    }

    #[inline(always)]
    pub fn sum_of_squares(&self, column: usize, rows: Range<usize>) -> T::Wide {
        sum(self.column(column, rows).map(|entry| entry.cast::<T::Wide>().square()))
    }

    /// Solves `R x = values` in place, where column `j` of the triangle `R` is `column_of(j)`.
    pub fn back_substitute(&self, column_of: impl Fn(usize) -> usize, values: &mut [T]) {
        for row in (0..values.len()).rev() {
            let column = column_of(row);
            let solved = values[row] / self[(row, column)];
            values[row] = solved;
            for (value, entry) in values.iter_mut().zip(self.column(column, 0..row)) {
                *value = *value - entry * solved;
            }
        }
    }

    /// Changes the sign of each row whose diagonal entry is negative.
    pub fn make_diagonal_positive(&mut self, rows: Range<usize>) {
        for row in rows {
            if self[(row, row)] < T::ZERO {
                for column in row..self.width {
                    self[(row, column)] = -self[(row, column)];
                }
            }
        }
    }
}

/// Marks the end of a row in a loop that writes to a strip. It emits no instruction.
///
/// Without it the compiler vectorises across rows instead of along them, at a third of the speed.
#[inline(always)]
pub(crate) fn end_of_row() {
    std::hint::black_box(());
}

impl<T> Index<(usize, usize)> for Matrix<T> {
    type Output = T;

    #[inline(always)]
    fn index(&self, (row, column): (usize, usize)) -> &T {
        debug_assert!(row < self.height && column < self.width);
        &self.rows[column / STRIP * self.height + row][column % STRIP]
    }
}

impl<T> IndexMut<(usize, usize)> for Matrix<T> {
    #[inline(always)]
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut T {
        debug_assert!(row < self.height && column < self.width);
        &mut self.rows[column / STRIP * self.height + row][column % STRIP]
    }
}
