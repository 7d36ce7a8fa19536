//! The best subsets of one size that the warm start has met.
//!
//! Most are met many times and most are displaced, so a proposal is only a reference to the subset
//! of which it is a neighbour, and repeats are known by a hash. Two subsets with one hash cost a
//! proposal, which the search then finds.

use std::hash::BuildHasher;

use foldhash::quality::FixedState;
use foldhash::{HashSet, HashSetExt};

/// A change to a subset, with the estimated RSS after it.
#[derive(Clone, Copy)]
pub(super) struct Swap {
    pub rss: f64,
    /// The index of the member that leaves, and the column that enters.
    pub exchange: Option<(usize, usize)>,
}

/// Up to `wanted` proposals, in ascending order of RSS.
#[derive(Clone)]
pub(super) struct Proposals {
    /// Each with the index of its subset in `origins`.
    list: Vec<(Swap, usize)>,
    origins: Vec<Vec<usize>>,
    seen: HashSet<u64>,
    wanted: usize,
}

impl Proposals {
    pub fn new(wanted: usize) -> Self {
        Self { list: Vec::new(), origins: Vec::new(), seen: HashSet::new(), wanted }
    }

    /// The RSS that a proposal must be below.
    pub fn threshold(&self) -> f64 {
        self.list.get(self.wanted - 1).map_or(f64::INFINITY, |last| last.0.rss)
    }

    /// Takes in those of `swaps` to `members` that are new and good enough.
    pub fn extend(&mut self, members: &[usize], swaps: &[Swap]) {
        let hash = |column: usize| FixedState::with_seed(0).hash_one(column);
        let whole = members.iter().fold(0, |total, &member| total ^ hash(member));
        let (threshold, length) = (self.threshold(), self.list.len());
        for swap in swaps.iter().filter(|swap| swap.rss < threshold) {
            let change = swap.exchange.map_or(0, |(index, new)| hash(members[index]) ^ hash(new));
            if self.seen.insert(whole ^ change) {
                self.list.push((*swap, self.origins.len()));
            }
        }
        if self.list.len() > length {
            self.origins.push(members.to_vec());
            // Only what follows the best newcomer can move.
            let best =
                self.list[length..].iter().fold(f64::INFINITY, |low, new| low.min(new.0.rss));
            let first = self.list[..length].partition_point(|old| old.0.rss <= best);
            self.list[first..].sort_by(|a, b| a.0.rss.total_cmp(&b.0.rss));
            self.list.truncate(self.wanted);
        }
    }

    /// The estimated RSS of the proposal at `rank`, whose columns go to `columns` in no order.
    pub fn get(&self, rank: usize, columns: &mut Vec<usize>) -> Option<f64> {
        let (swap, origin) = self.list.get(rank)?;
        columns.clone_from(&self.origins[*origin]);
        if let Some((index, column)) = swap.exchange {
            columns[index] = column;
        }
        Some(swap.rss)
    }
}
