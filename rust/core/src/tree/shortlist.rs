//! The best subsets of one size.
//!
//! The ranking is a function of the set of subsets offered, not of their order: take the lowest
//! RSS, choose the lowest column indices among the subsets tied with it, and repeat.

use std::cmp::Ordering;
use std::collections::BTreeSet;

use foldhash::{HashSet, HashSetExt};

/// Caps the window for ties, relative to the residual norm, so that very close fits still differ.
const WIDEST_TIE: f64 = 1.0 / 8192.0;

/// A subset in ascending order, with its RSS. Records are ordered by RSS and then by columns.
#[derive(Debug, Clone, PartialEq)]
pub struct Record {
    pub rss: f64,
    pub columns: Vec<usize>,
}

/// A subset in ascending order, with bounds on the `f64` that is nearest to its RSS.
#[derive(Debug, Clone, PartialEq)]
pub struct Enclosure {
    pub columns: Vec<usize>,
    pub low: f64,
    pub high: f64,
}

impl Eq for Record {}

impl Ord for Record {
    fn cmp(&self, other: &Self) -> Ordering {
        self.rss.total_cmp(&other.rss).then_with(|| self.columns.cmp(&other.columns))
    }
}

impl PartialOrd for Record {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// The highest RSS that is tied with `rss`. Exact fits tie only with each other.
///
/// It is `(sqrt(rss) + window)^2`, with the window capped by [`WIDEST_TIE`], and never below `rss`.
/// A value that is not positive comes back unchanged.
pub(crate) fn widen(rss: f64, window: f64) -> f64 {
    let norm = rss.sqrt();
    if rss > 0.0 { (norm + window.min(WIDEST_TIE * norm)).powi(2).max(rss) } else { rss }
}

/// The subsets of one size that can still be among the `n_best`, which must be positive.
///
/// Residual norms within `window` are tied. Ties are not transitive, so a subset is kept until
/// `n_best` others precede it whatever is offered later. An offer costs a logarithm of the length,
/// plus scans of the ties at the end of the list.
#[derive(Debug, Clone)]
pub(crate) struct Shortlist {
    /// Ties can make this longer than `n_best`.
    records: BTreeSet<Record>,
    listed: HashSet<Vec<usize>>,
    /// The surplus at which the list is next cleared of ties that cannot be chosen.
    purge_at: usize,
    n_best: usize,
    window: f64,
}

impl Shortlist {
    pub fn new(n_best: usize, window: f64) -> Self {
        Self { records: BTreeSet::new(), listed: HashSet::new(), purge_at: 0, n_best, window }
    }

    pub fn contains(&self, columns: &[usize]) -> bool {
        self.listed.contains(columns)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Record> {
        self.records.iter()
    }

    /// The record in place `n_best`, once there is one.
    pub fn last(&self) -> Option<&Record> {
        self.records.iter().nth_back(self.records.len().checked_sub(self.n_best)?)
    }

    /// Lists `record` if it can still be chosen, and says whether it did.
    pub fn offer(&mut self, record: Record) -> bool {
        let beyond = self.last().is_some_and(|last| record > *last);
        if (beyond && self.is_beaten(&record)) || !self.listed.insert(record.columns.clone()) {
            return false;
        }
        self.records.insert(record);

        let surplus = self.records.len().saturating_sub(self.n_best);
        let examined = if surplus > self.purge_at { surplus } else { surplus.min(1) };
        let losers =
            self.records.iter().rev().take(examined).filter(|listed| self.is_beaten(listed));
        for loser in losers.cloned().collect::<Vec<_>>() {
            self.records.remove(&loser);
            self.listed.remove(&loser.columns);
        }
        if examined == surplus {
            self.purge_at = 2 * self.records.len().saturating_sub(self.n_best);
        }
        true
    }

    /// Whether `n_best` records would always be chosen before `record`, which is near the end.
    fn is_beaten(&self, record: &Record) -> bool {
        let earlier = self.records.len() - self.records.range(record..).count();
        let is_tied =
            |other: &&Record| record.rss > 0.0 && widen(other.rss, self.window) >= record.rss;
        let tied = self.records.range(..record).rev().take_while(is_tied);
        earlier - tied.filter(|other| other.columns > record.columns).count() >= self.n_best
    }

    /// The chosen subsets, by rank.
    pub fn ranked(&self) -> Vec<Record> {
        let records: Vec<&Record> = self.records.iter().collect();
        // The window only moves up, so each record joins `tied` once.
        let (mut tied, mut taken) = (BTreeSet::new(), vec![false; records.len()]);
        let (mut lowest, mut next, mut ranked) = (0, 0, Vec::new());
        while lowest < records.len() && ranked.len() < self.n_best {
            let highest = widen(records[lowest].rss, self.window);
            while next < records.len() && records[next].rss <= highest {
                tied.insert((&records[next].columns, next));
                next += 1;
            }
            let Some((_, winner)) = tied.pop_first() else { break };
            taken[winner] = true;
            ranked.push(records[winner].clone());
            lowest += taken[lowest..].iter().take_while(|&&taken| taken).count();
        }
        ranked
    }
}
