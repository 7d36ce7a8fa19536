//! A stopped search as plain data.

use super::{Record, Task};
use crate::Result;
use crate::error::ensure;

/// All that a stopped search needs to continue. Values are in the search's own units.
#[derive(Debug, Clone, PartialEq)]
pub struct SavedState {
    /// Whether the warm start ran to its end.
    pub warm_started: bool,
    pub nodes: u64,
    pub single_nodes: u64,
    pub records: Vec<Record>,
    pub ceilings: Vec<f64>,
    pub tasks: Vec<Task>,
}

impl SavedState {
    /// Fails unless it can be the state of a search among `k` columns, up to `max_size`.
    pub fn ensure_valid(&self, k: usize, max_size: usize) -> Result<()> {
        let ascending = |columns: &[usize]| columns.iter().chain([&k]).is_sorted_by(|a, b| a < b);
        let valid_record = |record: &Record| {
            record.rss >= 0.0 && record.columns.len() <= max_size && ascending(&record.columns)
        };
        let valid_task = |task: &Task| {
            let mut columns = [task.fixed.as_slice(), &task.free].concat();
            columns.sort_unstable();
            let sized = task.min_size <= max_size && !task.bounds.is_empty();
            ascending(&columns) && sized && task.max_size() <= max_size
        };
        let valid = self.ceilings.len() == max_size + 1
            && self.records.iter().all(valid_record)
            && self.tasks.iter().all(valid_task);
        ensure(valid, "the saved progress does not fit the problem")
    }
}
