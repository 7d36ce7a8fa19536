//! Recomputes candidate subsets by Householder QR. Every incumbent gets its RSS here.
//!
//! A subset is always reduced from the root factor with its columns in ascending order. Its
//! RSS therefore has the same bits whichever thread, screen or heuristic proposed it. Of subsets
//! with one span any may be proposed, and the same ones are then recorded.

use std::collections::{HashMap, HashSet};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use super::aliases::Aliases;
use super::equivalents::Class;
use super::problem::{ILL_CONDITIONED, Problem};
use super::rounding_bounds::reflection_error;
use crate::factor::{BATCH, RssBatch, SubsetQr};
use crate::tree::Record;
use crate::tree::incumbents::{Incumbents, Threshold};
use crate::tree::queue::lock;
use crate::{Interrupt, Result};

/// A set must be dependent at this fraction of the tolerance before its supersets are discarded
/// unseen, so that rounding cannot make one of them pass.
pub(super) const CLEARLY: f64 = 0.5;

/// Bounds on the memory of dependent sets. Small sets are the ones that recur.
const CIRCUIT_SIZE: usize = 8;
const CIRCUITS_PER_COLUMN: usize = 32;

/// Many tasks come upon the span of an incumbent, each by another basis.
const MOST_CLASSES_REMEMBERED: usize = 4096;

/// Equivalent subsets share one RSS if the error of their relations moves its root by no more than
/// this share of the response's norm, which is well within a tie.
const SHARED_RSS_ERROR: f64 = 4.0 * f64::EPSILON;

/// Otherwise each gets its own, if they are no more than this. It is also how many equivalents
/// may turn out dependent before the rest are given up.
const MOST_EQUIVALENTS_APART: usize = 64;

/// A long list lowers its threshold by little with each entry. So thresholds are renewed only once
/// for this part of a list's length, or for the second number of entries if that is less.
const LISTED_PER_RENEWAL: usize = 16;
const MOST_LISTED_UNSEEN: usize = 64;

/// From this `n_best` on, the few candidates that wait for a batch hardly delay a threshold.
const LEAST_LIST_FOR_BATCHES: usize = 4 * BATCH;

/// A batch cannot be interrupted, so it is used only up to this many columns.
const MOST_COLUMNS_FOR_BATCHES: usize = 256;

/// The scaled RSS of an independent subset, and how far a better computation could move its root.
#[derive(Clone, Copy)]
struct Value {
    rss: f64,
    error: f64,
}

/// The incumbents of a running search.
///
/// One lock guards them. Workers take it only to verify a candidate or to renew their thresholds.
pub(super) struct SharedIncumbents {
    records: Mutex<Incumbents>,
    /// Counts the changes, so that a thread can see without the lock that its thresholds are
    /// current.
    version: AtomicU64,
    listed: AtomicUsize,
}

impl SharedIncumbents {
    pub fn new(incumbents: Incumbents) -> Self {
        Self {
            records: Mutex::new(incumbents),
            version: AtomicU64::new(1),
            listed: AtomicUsize::new(0),
        }
    }

    pub fn lock(&self) -> std::sync::MutexGuard<'_, Incumbents> {
        lock(&self.records)
    }

    pub fn relax(&self, tolerance: f64) {
        self.lock().relax(tolerance);
        self.version.fetch_add(1, Ordering::Relaxed);
    }
}

/// One thread's access to the shared incumbents. Its thresholds can be stale, which only makes them
/// lenient.
pub(super) struct Verifier<'a> {
    pub problem: &'a Problem,
    pub interrupt: &'a Interrupt<'a>,
    pub thresholds: Vec<Threshold>,
    pub version: u64,
    /// Candidates that were reduced and then lost: the price of a loose rounding margin.
    pub false_positives: u64,
    /// What the present task has set aside. Candidates are given without those columns.
    pub aliases: Aliases,
    incumbents: &'a SharedIncumbents,
    columns: Vec<usize>,
    subset: SubsetQr<f64>,
    /// Small dependent sets, under their highest column.
    circuits: HashMap<usize, Vec<Vec<usize>>>,
    /// The classes of equivalents whose winners have been offered, by all their columns.
    offered: HashSet<Vec<usize>>,
    /// For each size, the candidates that wait for a batch, end to end. Empty without batches.
    waiting: Vec<Vec<usize>>,
    batch: RssBatch,
}

impl<'a> Verifier<'a> {
    pub fn new(
        problem: &'a Problem,
        incumbents: &'a SharedIncumbents,
        interrupt: &'a Interrupt<'a>,
    ) -> Self {
        let mut verifier = Self {
            problem,
            interrupt,
            thresholds: Vec::new(),
            version: 0,
            false_positives: 0,
            aliases: Aliases::default(),
            incumbents,
            columns: Vec::new(),
            subset: SubsetQr::new(),
            circuits: HashMap::new(),
            offered: HashSet::new(),
            waiting: Vec::new(),
            batch: RssBatch::default(),
        };
        verifier.subset.may_depend = !problem.is_benign();
        if problem.is_benign()
            && problem.options.n_best >= LEAST_LIST_FOR_BATCHES
            && problem.factor.n_columns() <= MOST_COLUMNS_FOR_BATCHES
        {
            verifier.waiting.resize(problem.options.constraints.max_size + 1, Vec::new());
        }
        verifier.refresh();
        verifier
    }

    /// Brings `thresholds` and `version` up to date.
    #[inline(always)]
    pub fn refresh(&mut self) {
        let version = self.incumbents.version.load(Ordering::Relaxed);
        if version != self.version {
            self.read_thresholds(version);
        }
    }

    #[inline(never)]
    fn read_thresholds(&mut self, version: u64) {
        let incumbents = self.incumbents.lock();
        self.thresholds.clear();
        self.thresholds.extend(
            (0..=self.problem.options.constraints.max_size).map(|size| incumbents.threshold(size)),
        );
        self.version = version;
    }

    /// Records the subset made of `fixed` and `added`, or its equivalents, if admissible and good.
    ///
    /// The two must be disjoint, in any order. Costs a Householder QR of `O(height * size^2)`
    /// operations, unless the subset is inadmissible, listed already, or known to lose. Fails only
    /// on an interrupt, and has then recorded nothing. For a long list the subset may wait for a
    /// batch, at the latest until the verifier is dropped.
    #[inline(never)]
    pub fn verify(&mut self, fixed: &[usize], added: &[usize]) -> Result<()> {
        let mut columns = std::mem::take(&mut self.columns);
        columns.clear();
        columns.extend(fixed.iter().chain(added));
        self.aliases.add_to(&mut columns);
        columns.sort_unstable();
        let (rules, overlap) = (&self.problem.options.constraints.rules, &self.problem.overlap);
        let outcome =
            if !rules.admit(columns.iter().copied(), |c| columns.binary_search(&c).is_ok()) {
                Ok(())
            } else if overlap.is_empty() {
                self.verify_basis(&columns)
            } else {
                let basis = overlap.basis(&columns, self.interrupt)?;
                basis.map_or(Ok(()), |basis| self.verify_basis(&basis))
            };
        self.columns = columns;
        outcome
    }

    /// Like [`Self::verify`], for the ascending basis of a set that is known to be admissible.
    pub fn verify_basis(&mut self, basis: &[usize]) -> Result<()> {
        if !self.is_worth_reducing(basis) {
            return Ok(());
        }
        if let Some(waiting) = self.waiting.get_mut(basis.len()).filter(|_| !basis.is_empty()) {
            self.interrupt.check()?;
            waiting.extend(basis);
            if waiting.len() == BATCH * basis.len() {
                self.verify_waiting(basis.len());
            }
            return Ok(());
        }
        let Some(value) = self.evaluate(basis, true)? else { return Ok(()) };
        let (problem, mut listed) = (self.problem, false);
        if self.may_win(basis.len(), value) {
            let class = problem.equivalents.class_of(&problem.factor, basis, self.interrupt)?;
            let span = class.as_ref().map(Class::columns);
            if span.as_ref().is_some_and(|span| self.offered.contains(span)) {
                return Ok(());
            }
            let mut records = class.map_or(Ok(Vec::new()), |class| self.winners(class))?;
            if records.is_empty() {
                records.push(Record { rss: value.rss, columns: basis.to_vec() });
            } else if self.offered.len() < MOST_CLASSES_REMEMBERED {
                self.offered.extend(span);
            }
            // All under one lock, so that a subset that is listed stands for its whole class.
            let mut incumbents = self.incumbents.lock();
            records
                .into_iter()
                .for_each(|record| listed |= incumbents.offer(&record.columns, record.rss));
        }
        self.count(listed);
        self.refresh();
        Ok(())
    }

    fn verify_waiting(&mut self, size: usize) {
        let mut waiting = std::mem::take(&mut self.waiting[size]);
        let subsets = std::array::from_fn(|at| waiting.chunks(size).cycle().nth(at).unwrap_or(&[]));
        let values = self.batch.rss(&self.problem.factor, subsets);
        let mut incumbents = self.incumbents.lock();
        for (subset, rss) in waiting.chunks(size).zip(values) {
            self.count(incumbents.offer(subset, rss));
        }
        drop(incumbents);
        waiting.clear();
        self.waiting[size] = waiting;
        self.refresh();
    }

    /// Counts a candidate that was reduced, and announces new thresholds when they are due.
    fn count(&mut self, listed: bool) {
        let stride =
            (self.problem.options.n_best / LISTED_PER_RENEWAL).clamp(1, MOST_LISTED_UNSEEN);
        if !listed {
            self.false_positives += 1;
        } else if self.incumbents.listed.fetch_add(1, Ordering::Relaxed).is_multiple_of(stride) {
            self.incumbents.version.fetch_add(1, Ordering::Relaxed);
        }
    }

    /// The number of sizes whose best subset so far holds `column`.
    pub fn uses_of(&self, column: usize) -> usize {
        let incumbents = self.incumbents.lock();
        incumbents.firsts().filter(|best| best.columns.binary_search(&column).is_ok()).count()
    }

    fn is_worth_reducing(&self, columns: &[usize]) -> bool {
        let constraints = &self.problem.options.constraints;
        let holds = |column: usize| columns.binary_search(&column).is_ok();
        let circuits = columns.iter().filter_map(|column| self.circuits.get(column));
        (constraints.min_size..=constraints.max_size).contains(&columns.len())
            && self.thresholds[columns.len()]
                .last_exact
                .as_deref()
                .is_none_or(|last| columns < last)
            && !circuits.flatten().any(|circuit| circuit.iter().all(|&column| holds(column)))
            && !self.incumbents.lock().contains(columns)
    }

    fn may_win(&self, size: usize, value: Value) -> bool {
        let threshold = self.thresholds[size].rss;
        threshold >= 0.0 && value.rss.sqrt() - value.error <= threshold.sqrt()
    }

    /// The value of the ascending `columns`, or `None` if they are dependent.
    ///
    /// A close or ill-conditioned fit is recomputed in extended precision, unless it `may_lose` and
    /// is certain to. An exact one gets an RSS of zero.
    fn evaluate(&mut self, columns: &[usize], may_lose: bool) -> Result<Option<Value>> {
        self.interrupt.check()?;
        let (factor, size) = (&self.problem.factor, columns.len());
        self.subset.reduce_next(factor, columns, &[], self.interrupt)?;
        if let Some(index) = self.subset.first_dependent(size) {
            return self.remember_circuit(columns, index).map(|()| None);
        }
        if !self.subset.may_depend {
            return Ok(Some(Value { rss: self.subset.rss(), error: 0.0 }));
        }
        let (mut total, mut worst) = (1.0, 0.0);
        for root_inflation in factor.root_inflations(&self.subset, columns) {
            (total, worst) = (total + root_inflation, root_inflation.max(worst));
        }
        let error = reflection_error(factor)
            * (size + 1) as f64
            * total
            * factor.norms()[factor.n_columns()];
        let mut value = Value { rss: self.subset.rss(), error };
        if factor.is_saturated_by(size) {
            value.rss = 0.0;
        } else if self.problem.is_close(value.rss)
            || (worst > ILL_CONDITIONED && (!may_lose || self.may_win(size, value)))
        {
            let mut precise = SubsetQr::new();
            precise.leniency = CLEARLY;
            precise.reduce(self.problem.extended(), columns, &[], self.interrupt)?;
            value.rss = precise.rss();
        }
        value.rss = if value.rss > self.problem.exact_rss { value.rss } else { 0.0 };
        Ok(Some(value))
    }

    /// The subsets of `class` that can be chosen. They do not depend on which one was proposed.
    fn winners(&mut self, mut class: Class) -> Result<Vec<Record>> {
        let (factor, interrupt) = (&self.problem.factor, self.interrupt);
        let (mut records, mut dependent) = (Vec::<Record>::new(), 0);
        let (mut wanted, mut apart) = (self.problem.options.n_best, false);
        while records.len() < wanted && dependent < MOST_EQUIVALENTS_APART {
            let Some(columns) = class.next(factor, interrupt)? else { break };
            let Some(Value { rss, .. }) = self.evaluate(&columns, false)? else {
                dependent += 1;
                continue;
            };
            if records.is_empty() && self.is_sensitive(&class, &columns) {
                apart = self.is_small(class.clone())?;
                wanted = if apart { usize::MAX } else { wanted };
            }
            let rss = records.first().filter(|_| !apart).map_or(rss, |first| first.rss);
            records.push(Record { rss, columns });
        }
        Ok(records)
    }

    /// Whether the fit just evaluated has such large coefficients on the columns that `class`
    /// involves that the rounding in their relations shows in the RSS.
    fn is_sensitive(&self, class: &Class, columns: &[usize]) -> bool {
        let (factor, qr) = (&self.problem.factor, &self.subset);
        let terms =
            columns.iter().zip(qr.coefficients(qr.response())).filter(|(c, _)| class.involves(**c));
        let exposure: f64 = terms.map(|(&column, b)| b.abs() * factor.norms()[column]).sum();
        class.error.max(f64::EPSILON / 2.0) * exposure
            > SHARED_RSS_ERROR * factor.norms()[factor.n_columns()]
    }

    fn is_small(&self, mut class: Class) -> Result<bool> {
        for _ in 0..MOST_EQUIVALENTS_APART {
            if class.next(&self.problem.factor, self.interrupt)?.is_none() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn remember_circuit(&mut self, columns: &[usize], index: usize) -> Result<()> {
        let factor = &self.problem.factor;
        let mut circuit = factor.partners(&self.subset, columns, index);
        circuit.push(index);
        circuit.iter_mut().for_each(|member| *member = columns[*member]);
        let known = self.circuits.entry(columns[index]).or_default();
        if circuit.len() <= CIRCUIT_SIZE && known.len() < CIRCUITS_PER_COLUMN {
            let mut test = SubsetQr::new();
            test.leniency = CLEARLY;
            test.reduce(factor, &circuit, &[], self.interrupt)?;
            if test.rank() < circuit.len() {
                known.push(circuit);
            }
        }
        Ok(())
    }

    /// Whether exact fits with lower indices already beat all of a node's subsets of `size`.
    ///
    /// Where they do not, the node's lowest subset is verified, since it is the likely winner. This
    /// is what keeps a search quick when astronomically many subsets fit exactly.
    #[inline(never)]
    pub fn is_outranked(&mut self, fixed: &[usize], free: &[usize], size: usize) -> Result<bool> {
        if self.thresholds[size].last_exact.is_none() || self.aliases.undecided.is_some() {
            return Ok(false);
        }
        let mut lowest = free.to_vec();
        lowest.sort_unstable();
        lowest.truncate(size - fixed.len());
        self.verify(fixed, &lowest)?;
        lowest.extend(fixed);
        lowest.sort_unstable();
        Ok(self.thresholds[size].last_exact.as_ref().is_some_and(|last| lowest >= *last))
    }
}

impl Drop for Verifier<'_> {
    fn drop(&mut self) {
        for size in 0..self.waiting.len() {
            if !self.waiting[size].is_empty() {
                self.verify_waiting(size);
            }
        }
    }
}
