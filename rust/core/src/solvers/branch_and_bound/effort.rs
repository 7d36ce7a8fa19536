//! One depth-first search's dealings with its round: polls, pauses, and the tasks that it hands back.

use std::sync::atomic::Ordering::Relaxed;

use super::aliases::Aliases;
use crate::Interrupt;
use crate::tree::Task;
use crate::tree::round::Round;

/// Screened subsets between two looks at the clock and at the other threads: about 30 us.
pub(super) const WORK_PER_POLL: f64 = 100_000.0;

/// The bytes that one depth-first search's stack may take. Deeper nodes become tasks.
const STACK_BYTES: usize = 32 << 20;

/// However large the nodes, the stack holds a node, its child and one to work in, so that the
/// search can descend.
const FEWEST_STACK_NODES: usize = 3;

/// A depth-first search ends when it has put off this many nodes, so that they cannot pile up.
const MOST_DEFERRED: usize = 256;

/// A pause waits for this many times the work of a rebuild, so that frequent pauses spend only a
/// small share of the time on rebuilding.
const REBUILDS_BEFORE_PAUSE: f64 = 4.0;

/// The work counted for one deferred node, so that a poll comes long before [`MOST_DEFERRED`] is
/// far exceeded.
const DEFERRAL_WORK: f64 = WORK_PER_POLL / 16.0;

/// How many nodes of `bytes` each may be open on a stack.
pub(super) fn deepest(bytes: usize) -> usize {
    (STACK_BYTES / bytes.max(1)).max(FEWEST_STACK_NODES) - 1
}

/// The effort of one depth-first search, and the nodes that it hands back to the round as tasks.
pub(super) struct Effort<'a> {
    round: &'a Round,
    aliases: Aliases,
    /// What it costs to rebuild a node, and the work so far, both in screened subsets.
    pub cost: f64,
    pub work: f64,
    pub nodes: u64,
    pub single_nodes: u64,
    /// Nodes that must be rebuilt by Householder QR.
    deferred: Vec<Task>,
    /// The nodes that the round has been told of.
    counted: u64,
    next_poll: f64,
    last_split: f64,
}

impl<'a> Effort<'a> {
    pub fn new(round: &'a Round, aliases: Aliases, cost: f64) -> Self {
        let (work, next_poll, last_split) = (0.0, 0.0, 0.0);
        Self {
            round,
            aliases,
            cost,
            work,
            nodes: 0,
            single_nodes: 0,
            deferred: Vec::new(),
            counted: 0,
            next_poll,
            last_split,
        }
    }

    /// Whether it is time to call [`Self::should_stop`] and [`Self::should_split`].
    #[inline(always)]
    pub fn is_poll_due(&self) -> bool {
        self.work > self.next_poll
    }

    #[inline(never)]
    pub fn should_stop(&mut self, interrupt: &Interrupt) -> bool {
        self.next_poll = self.work + WORK_PER_POLL;
        self.count_nodes();
        // A pause throws the rebuilt node away, so it waits until that has paid for itself.
        let paid = self.work > REBUILDS_BEFORE_PAUSE * self.cost;
        interrupt.requested()
            || self.deferred.len() >= MOST_DEFERRED
            || (paid && self.round.is_over())
    }

    /// Whether to split a node off for an idle worker. A deferred task is given instead if any is.
    #[inline(never)]
    pub fn should_split(&mut self) -> bool {
        if !self.round.queue.has_idle_worker() || self.work <= self.last_split + self.cost {
            return false;
        }
        self.last_split = self.work;
        self.deferred.pop().map(|task| self.queue(task)).is_none()
    }

    pub fn queue(&self, task: Task) {
        self.round.queue.push(self.aliases.restore(task));
    }

    pub fn defer(&mut self, task: Task) {
        self.deferred.push(task);
        self.work += DEFERRAL_WORK;
    }

    /// Queues the deferred tasks so that the first is taken first. The stack's come before them.
    pub fn finish(&mut self) {
        std::mem::take(&mut self.deferred).into_iter().rev().for_each(|task| self.queue(task));
        self.count_nodes();
        self.round.single_nodes.fetch_add(std::mem::take(&mut self.single_nodes), Relaxed);
    }

    fn count_nodes(&mut self) {
        self.round.nodes.fetch_add(self.nodes - self.counted, Relaxed);
        self.counted = self.nodes;
    }
}
