//! The first incumbents: the best subsets of the loss's quadratic around the best fit so far.
//!
//! The least-squares search finds those under the same constraints, in a fraction of the time of one
//! stepwise pass. Every step is deterministic, and proves nothing.

use std::sync::Mutex;

use ndarray::{Array1, Array2};
use subsetry_core::factor::Rows;
use subsetry_core::runtime::threads::broadcast;
use subsetry_core::solvers::branch_and_bound;
use subsetry_core::tree::queue::lock;
use subsetry_core::tree::{Budget, Criterion, Options, Record};
use subsetry_core::{Factor, Interrupt, Result};

use super::problem::{Problem, Verifier};
use crate::columns::Columns;

const MOST_ROUNDS: usize = 4;

/// The least-squares search need not finish: its own warm start has most of what it would find.
const MOST_NODES: u64 = 100;

/// Under a criterion the quadratic's ranking is not trusted, so at least so many are proposed.
const FEWEST_PROPOSALS: usize = 3;
const MOST_PROPOSALS: usize = 256;

/// Rows are weighted and reduced so many at a time, which bounds the memory.
const BLOCK_ROWS: usize = 4096;

pub(super) fn warm_start(problem: &Problem, threads: usize, interrupt: &Interrupt) -> Result<()> {
    let (mut centre, mut tried) = (leader(problem), Vec::new());
    for _ in 0..MOST_ROUNDS {
        let mut proposals = proposals(problem, &centre, threads, interrupt)?;
        proposals.retain(|basis| !tried.contains(basis));
        verify(problem, &proposals, threads, interrupt)?;
        tried.append(&mut proposals);
        if std::mem::replace(&mut centre, leader(problem)) == centre {
            break;
        }
    }
    Ok(())
}

/// The best incumbent by the criterion, or else by BIC.
fn leader(problem: &Problem) -> Vec<usize> {
    let penalty = |size: usize| match &problem.options.criterion {
        Some(Criterion::Linear(penalties)) => penalties[size],
        _ => size as f64 * (problem.likelihood.n_rows as f64).ln(),
    };
    let score = |record: &Record| record.rss + penalty(record.columns.len());
    let chosen = problem.incumbents().chosen().into_iter();
    chosen.min_by(|a, b| score(a).total_cmp(&score(b))).map_or(Vec::new(), |best| best.columns)
}

fn verify(
    problem: &Problem,
    proposals: &[Vec<usize>],
    threads: usize,
    interrupt: &Interrupt,
) -> Result<()> {
    let (open, outcome) = (Mutex::new(proposals.iter()), Mutex::new(Ok(())));
    // A thread costs about as much as a fit of this many values.
    let threads = threads.min(
        1 + proposals.len() * problem.likelihood.n_rows * problem.likelihood.n_columns / 200_000,
    );
    broadcast(threads, interrupt, &|| {
        let mut verifier = Verifier::new(problem, interrupt);
        let own = std::iter::from_fn(|| lock(&open).next()).try_for_each(|basis| {
            let found = verifier.new_basis(&problem.overlap.whole(basis, interrupt)?)?;
            found.map_or(Ok(()), |basis| verifier.offer(&basis, None))
        });
        if own.is_err() {
            *lock(&outcome) = own;
        }
    });
    lock(&outcome).clone()
}

/// The best subsets of the quadratic around the fit of `centre`.
fn proposals(
    problem: &Problem,
    centre: &[usize],
    threads: usize,
    interrupt: &Interrupt,
) -> Result<Vec<Vec<usize>>> {
    let (likelihood, options) = (&*problem.likelihood, &problem.options);
    let (k, extra) = (likelihood.n_columns, usize::from(likelihood.has_intercept()));
    let mut constraints = options.constraints.clone();
    constraints.include.extend(k..k + extra);
    (constraints.min_size, constraints.max_size) =
        (constraints.min_size + extra, constraints.max_size + extra);
    let mut shifted =
        Options { n_best: options.n_best.min(MOST_PROPOSALS), ..Options::new(constraints) };
    if let Some(Criterion::Linear(penalties)) = &options.criterion {
        shifted.criterion = Some(Criterion::Linear([&vec![0.0; extra], &penalties[..]].concat()));
        shifted.n_best = shifted.n_best.max(FEWEST_PROPOSALS);
    }
    // Weights near separation can be too extreme for a factor, and then there is nothing to propose.
    let Some(factor) = quadratic(problem, centre, threads, interrupt)? else {
        return Ok(Vec::new());
    };
    let mut search = branch_and_bound::Search::new(factor, shifted, interrupt)?;
    search.run(1, Budget { time: None, nodes: Some(MOST_NODES) }, interrupt);
    interrupt.check()?;
    let without_intercept =
        |record: Record| record.columns.into_iter().filter(|&j| j < k).collect();
    Ok(search.best().into_iter().map(without_intercept).collect())
}

/// The factor whose RSS is the quadratic's deviance, but for a constant.
fn quadratic(
    problem: &Problem,
    centre: &[usize],
    threads: usize,
    interrupt: &Interrupt,
) -> Result<Option<Factor<f64>>> {
    let (likelihood, mut work) = (&*problem.likelihood, Columns::default());
    let fit = likelihood.minimize(centre, &mut work, interrupt)?;
    let eta = likelihood.predictor(&likelihood.at_null(centre).0, &fit.coefficients);
    let at = likelihood.family.expand(&eta, 0.0);
    let all = likelihood.at_null(&Vec::from_iter(0..likelihood.n_columns)).0;
    likelihood.whiten(&*at, &all, &mut work)?;
    let (mut fitted, mut residuals) = (vec![0.0; at.root_height()], vec![0.0; at.root_height()]);
    at.root(&eta, &mut fitted);
    at.root_slopes(&mut residuals);
    let mut total: Option<Factor<f64>> = None;
    for start in (0..fitted.len()).step_by(BLOCK_ROWS) {
        let count = BLOCK_ROWS.min(fitted.len() - start);
        let x = Array2::from_shape_fn((all.len(), count), |(j, row)| work.column(j)[start + row]);
        let y = Array1::from_shape_fn(count, |row| fitted[start + row] - residuals[start + row]);
        let rows = Rows { x: x.t(), y: y.view(), weights: None };
        let part = Factor::reduce(rows, false, threads, interrupt);
        match total.map_or(part.clone(), |total| total.merged(&part?, interrupt)) {
            Ok(merged) => total = Some(merged),
            Err(_) => return interrupt.check().map(|()| None),
        }
    }
    Ok(total)
}
