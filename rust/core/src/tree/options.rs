//! What a search is asked for, and how long it may run.

use std::time::Duration;

use super::Criterion;
use crate::constraints::Constraints;

/// The subsets wanted, and how to look for them.
///
/// A solver checks them when it is made: `n_best` is positive, `tolerance` is finite and not
/// negative, and penalties and thresholds cover every size up to the largest.
#[derive(Debug, Clone)]
pub struct Options {
    pub constraints: Constraints,
    /// The number of subsets of each size or, with a criterion, in all.
    pub n_best: usize,
    pub criterion: Option<Criterion>,
    /// For each size, the highest RSS of interest. A long list then holds all that reach it.
    pub thresholds: Option<Vec<f64>>,
    /// Accept each RSS within a factor `1 + tolerance` of the best.
    pub tolerance: f64,
    /// Screen every subset, and prune no branch by a bound.
    pub exhaustive: bool,
    /// Screen the last three columns of a subset in `f32`, wherever that pays.
    pub single: bool,
}

impl Options {
    /// The one best subset of each size.
    pub fn new(constraints: Constraints) -> Self {
        Self {
            constraints,
            n_best: 1,
            criterion: None,
            thresholds: None,
            tolerance: 0.0,
            exhaustive: false,
            single: false,
        }
    }
}

/// When a search pauses: at whichever comes first. The default is never.
#[derive(Debug, Clone, Copy, Default)]
pub struct Budget {
    pub time: Option<Duration>,
    pub nodes: Option<u64>,
}
