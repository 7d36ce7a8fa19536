//! One stretch of a search.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use super::Task;
use super::queue::Queue;

/// What the threads share from a start to a pause.
pub struct Round {
    pub queue: Queue,
    pub nodes: AtomicU64,
    pub single_nodes: AtomicU64,
    pause: Option<Instant>,
    budget: Option<u64>,
}

impl Round {
    pub fn new(tasks: Vec<Task>, pause: Option<Instant>, budget: Option<u64>) -> Self {
        let (nodes, single_nodes) = Default::default();
        Self { queue: Queue::new(tasks), nodes, single_nodes, pause, budget }
    }

    pub fn is_over(&self) -> bool {
        self.pause.is_some_and(|pause| Instant::now() >= pause)
            || self.budget.is_some_and(|budget| self.nodes.load(Relaxed) >= budget)
    }
}
