//! Which subsets are allowed.

mod groups;
pub mod propagate;
mod rules;
#[cfg(test)]
mod tests;

pub use rules::{Clause, Rules};

use crate::Result;
use crate::error::ensure;

/// All that a subset must obey. Every solver takes its constraints in this one form.
///
/// A subset is admissible if it holds `include`, obeys `rules`, and has between `min_size` and
/// `max_size` columns, both ends included. Nothing here checks that one exists.
#[derive(Debug, Clone)]
pub struct Constraints {
    /// Columns that every subset holds. They count towards its size.
    pub include: Vec<usize>,
    pub rules: Rules,
    pub min_size: usize,
    pub max_size: usize,
}

impl Constraints {
    /// No constraint but the largest size.
    pub fn up_to(max_size: usize) -> Self {
        Self { include: Vec::new(), rules: Rules::default(), min_size: 0, max_size }
    }

    /// Every column that a constraint names, with repeats. Only the others are interchangeable.
    pub(crate) fn columns(&self) -> impl Iterator<Item = usize> {
        self.include.iter().copied().chain(self.rules.columns())
    }

    /// Fails unless the constraints name only columns below `n_columns`.
    pub fn ensure_within(&self, n_columns: usize) -> Result<()> {
        ensure(self.columns().all(|column| column < n_columns), "a column is out of range")
    }
}
