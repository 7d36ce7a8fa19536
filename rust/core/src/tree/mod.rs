//! What every search of a tree of subsets shares: its options, its open subtrees and its
//! incumbents. Nothing here knows how a subset is fitted or bounded.

mod criterion;
pub(crate) mod incumbents;
mod options;
pub(crate) mod queue;
pub(crate) mod shortlist;
mod task;
#[cfg(test)]
mod tests;

pub use criterion::Criterion;
pub use options::{Budget, Options};
pub use shortlist::{Enclosure, Record};
pub use task::Task;
