//! Cox's partial likelihood, with strata and with Efron's or Breslow's ties.
//!
//! Within a stratum the rows stand in falling order of time, so each risk set extends the one
//! before. A *step* adds a *group*, or a piece of one, and then charges its events `ln S`, where `S`
//! is the sum of the risks so far. A censored row is a group alone, and the events of one time are
//! one group. Under Efron's method a group of `m` events is added in `m` equal pieces.
//!
//! Only logarithms of sums, and each addition's *share* of its sum, are held, so nothing overflows.
//! A mean over a risk set is then the recurrence `mean += share (x - mean)`. By Welford's identity
//! the variances over all the risk sets add up to one weighted square for each addition, and those
//! are the rows of the root `L`.

use std::ops::Range;

use super::{CONFINED, Expansion, Family, Totals};
use crate::columns::padded;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Ties {
    Efron,
    Breslow,
}

struct Group {
    rows: Range<usize>,
    pieces: usize,
    /// The weight of its events: zero if it is censored.
    events: f64,
    begins_stratum: bool,
}

pub struct Cox {
    order: Vec<usize>,
    groups: Vec<Group>,
    weights: Vec<f64>,
    /// The offset and the logarithm of the weight.
    shifts: Vec<f64>,
    total_events: f64,
}

impl Cox {
    /// Each argument has an entry for each row, and the weights are positive.
    pub fn new(
        times: &[f64],
        events: &[bool],
        strata: &[i64],
        weights: &[f64],
        offsets: &[f64],
        ties: Ties,
    ) -> Self {
        let mut order = Vec::from_iter(0..times.len());
        // A row that is censored at the time of an event is at risk for it.
        order.sort_by(|&a, &b| {
            strata[a]
                .cmp(&strata[b])
                .then((times[b] + 0.0).total_cmp(&(times[a] + 0.0)))
                .then(events[a].cmp(&events[b]))
        });
        let are_tied = |&a: &usize, &b: &usize| {
            events[a] && events[b] && times[a] == times[b] && strata[a] == strata[b]
        };
        let (mut groups, mut start) = (Vec::new(), 0);
        for rows in order.chunk_by(are_tied) {
            groups.push(Group {
                rows: start..start + rows.len(),
                pieces: if ties == Ties::Efron { rows.len() } else { 1 },
                events: rows.iter().filter(|&&row| events[row]).map(|&row| weights[row]).sum(),
                begins_stratum: start == 0 || strata[order[start - 1]] != strata[rows[0]],
            });
            start += rows.len();
        }
        Self {
            total_events: groups.iter().map(|group| group.events).sum(),
            weights: order.iter().map(|&row| weights[row]).collect(),
            shifts: order.iter().map(|&row| offsets[row] + weights[row].ln()).collect(),
            groups,
            order,
        }
    }

    /// Twice the loss, less minus twice the partial log-likelihood.
    pub fn deviance_shift(&self) -> f64 {
        let least = |group: &Group| {
            let pieces = group.pieces as f64;
            let logs = (1..=group.pieces).map(|piece| (group.events * piece as f64 / pieces).ln());
            group.events / pieces * logs.sum::<f64>()
        };
        -2.0 * self.groups.iter().filter(|group| group.events > 0.0).map(least).sum::<f64>()
    }

    /// The loss and the shares. A share below `least` is released, and so is its complement.
    fn shares(&self, eta: &[f64], least: f64) -> (f64, Vec<Addition>, Vec<Addition>) {
        let mut inner = vec![Addition::WHOLE; self.order.len()];
        let (mut steps, mut loss, mut log_sum) = (Vec::with_capacity(inner.len()), 0.0, 0.0);
        for group in &self.groups {
            let (first, pieces) = (group.rows.start, group.pieces as f64);
            let mut log_group = eta[first] + self.shifts[first];
            for row in first + 1..group.rows.end {
                (log_group, inner[row]) = Addition::of(log_group, eta[row] + self.shifts[row]);
            }
            // The loss that the group would have if its risk sets held nothing else.
            for row in group.rows.clone().filter(|_| group.rows.len() > 1) {
                let log_risk = eta[row] + self.shifts[row];
                loss += self.weights[row]
                    * ((log_group - log_risk) + (self.weights[row] / group.events).ln());
            }
            // The logarithm of what came before, over one piece.
            let before = if group.begins_stratum {
                f64::NEG_INFINITY
            } else {
                log_sum - (log_group - pieces.ln())
            };
            let (mut log_ratio, mut step) = Addition::of(before, 0.0);
            if step.rest < least {
                (log_ratio, step) = (0.0, Addition::WHOLE);
            } else if step.share < least && group.events == 0.0 {
                (log_ratio, step) = (before, Addition::NOTHING);
            }
            let is_alone = step.rest == 0.0;
            for piece in 1..=group.pieces {
                if piece > 1 {
                    (log_ratio, step) = Addition::of(log_ratio, 0.0);
                }
                let own = if piece == 1 || is_alone {
                    log_ratio - (piece as f64).ln()
                } else {
                    Addition::of(before - (piece as f64).ln(), 0.0).0
                };
                loss += group.events / pieces * own;
                steps.push(step);
            }
            log_sum = log_ratio + (log_group - pieces.ln());
        }
        (loss, inner, steps)
    }
}

/// What an addition has of the new sum, and what the earlier terms have.
#[derive(Clone, Copy)]
struct Addition {
    share: f64,
    rest: f64,
}

impl Addition {
    const WHOLE: Self = Self { share: 1.0, rest: 0.0 };
    const NOTHING: Self = Self { share: 0.0, rest: 1.0 };

    /// From the logarithms of the old sum and of the term, that of the new sum.
    #[inline(always)]
    fn of(old: f64, term: f64) -> (f64, Self) {
        let odds = (-(old - term).abs()).exp();
        let (larger, smaller) = (1.0 / (1.0 + odds), odds / (1.0 + odds));
        let (share, rest) = if term > old { (larger, smaller) } else { (smaller, larger) };
        (old.max(term) + odds.ln_1p(), Self { share, rest })
    }

    #[inline(always)]
    fn mean(self, old: f64, term: f64) -> f64 {
        self.rest * old + self.share * term
    }
}

struct RiskSets<'a> {
    cox: &'a Cox,
    /// By row, its addition to its group; and by step, the addition of its piece.
    inner: Vec<Addition>,
    steps: Vec<Addition>,
    /// The roots of the weights of the squares in `L`, likewise.
    inner_roots: Vec<f64>,
    step_roots: Vec<f64>,
    /// The events that each row is expected to have.
    expected: Vec<f64>,
    slopes: Vec<f64>,
    totals: Totals,
}

impl Family for Cox {
    fn order(&self) -> Vec<usize> {
        self.order.clone()
    }

    fn expand(&self, eta: &[f64], negligible: f64) -> Box<dyn Expansion + '_> {
        let (retained, inner, steps) = self.shares(eta, negligible / self.total_events);
        let is_cut = |(group, step): (&Group, usize)| {
            steps[step].share == 0.0 || (steps[step].rest == 0.0 && !group.begins_stratum)
        };
        let firsts = self
            .groups
            .iter()
            .scan(0, |next, group| Some((group, std::mem::replace(next, *next + group.pieces))));
        let has_released = negligible > 0.0 && firsts.into_iter().any(is_cut);
        let loss = if has_released { self.shares(eta, 0.0).0 } else { retained };

        let (mut inner_roots, mut step_roots) = (vec![0.0; inner.len()], vec![0.0; steps.len()]);
        let (mut expected, mut slopes) = (vec![0.0; eta.len()], vec![0.0; eta.len()]);
        // `later` is the weight of the events from here on, each times the share of its risk set
        // that the rows so far have.
        let (mut step, mut later) = (steps.len(), 0.0);
        for group in self.groups.iter().rev() {
            let mut own = 0.0;
            for _ in 0..group.pieces {
                step -= 1;
                later += group.events / group.pieces as f64;
                step_roots[step] = (later * steps[step].share * steps[step].rest).sqrt();
                own += later * steps[step].share;
                later *= steps[step].rest;
            }
            for row in group.rows.clone().rev() {
                expected[row] = own * inner[row].share;
                inner_roots[row] = (expected[row] * inner[row].rest).sqrt();
                slopes[row] =
                    expected[row] - if group.events > 0.0 { self.weights[row] } else { 0.0 };
                own *= inner[row].rest;
            }
        }
        let norm = |values: &[f64]| values.iter().map(|value| value * value).sum::<f64>().sqrt();
        // Each logarithm of a sum is rounded at its own size, and passes that on.
        let largest = eta
            .iter()
            .zip(&self.shifts)
            .fold(1.0, |most, (eta, shift)| (eta + shift).abs().max(most));
        let totals = Totals {
            loss,
            retained,
            weight: step_roots.iter().chain(&inner_roots).map(|root| root * root).sum(),
            magnitude: 16.0 * largest * (loss + self.total_events),
            slope_size: norm(&expected) + norm(&slopes),
            slope_magnitude: largest
                * (inner.len() as f64 / 4.0 + 1.0)
                * (norm(&expected) + norm(&slopes)),
            shift: norm(&self.shifts),
        };
        Box::new(RiskSets {
            cox: self,
            inner,
            steps,
            inner_roots,
            step_roots,
            expected,
            slopes,
            totals,
        })
    }

    fn start(&self) -> f64 {
        0.0
    }

    fn concordance(&self) -> Option<f64> {
        Some(2.0)
    }
}

impl RiskSets<'_> {
    /// Each group with its steps.
    fn groups(&self) -> impl Iterator<Item = (&Group, Range<usize>)> {
        self.cox.groups.iter().scan(0, |next, group| {
            *next += group.pieces;
            Some((group, *next - group.pieces..*next))
        })
    }

    /// The mean of `value` over the rows of `group`, by their risks.
    #[inline(always)]
    fn group_mean(&self, group: &Group, value: impl Fn(usize) -> f64) -> f64 {
        let first = group.rows.start;
        (first + 1..group.rows.end)
            .fold(value(first), |mean, row| self.inner[row].mean(mean, value(row)))
    }
}

impl Expansion for RiskSets<'_> {
    fn totals(&self) -> Totals {
        self.totals
    }

    fn slopes(&self) -> &[f64] {
        &self.slopes
    }

    fn root_height(&self) -> usize {
        padded(self.inner.len() - self.cox.groups.len() + self.steps.len())
    }

    fn root(&self, column: &[f64], target: &mut [f64]) {
        let (mut mean, mut at) = (0.0, 0);
        for (group, steps) in self.groups() {
            let mut own = column[group.rows.start];
            for row in group.rows.start + 1..group.rows.end {
                target[at] = self.inner_roots[row] * (column[row] - own);
                (own, at) = (self.inner[row].mean(own, column[row]), at + 1);
            }
            for step in steps {
                target[at] = self.step_roots[step] * (own - mean);
                (mean, at) = (self.steps[step].mean(mean, own), at + 1);
            }
        }
        target[at..].fill(0.0);
    }

    fn root_slopes(&self, target: &mut [f64]) {
        let over = |value: f64, root: f64| if root > 0.0 { value / root } else { 0.0 };
        let mut values = Vec::with_capacity(target.len());
        for (group, steps) in self.groups() {
            let mut earlier = self.cox.weights[group.rows.start];
            for row in group.rows.start + 1..group.rows.end {
                let (Addition { share, rest }, weight) = (self.inner[row], self.cox.weights[row]);
                values.push(over(share * earlier - rest * weight, self.inner_roots[row]));
                earlier += weight;
            }
            let events = group.events / group.pieces as f64;
            values.extend(
                steps.map(|step| over(-events * self.steps[step].rest, self.step_roots[step])),
            );
        }
        values.resize(target.len(), 0.0);
        target.copy_from_slice(&values);
    }

    /// A row's weight in a risk set is multiplied by 1 plus its `z` less the set's mean of `z`. So
    /// the row must not be far below the highest mean of the sets that hold it.
    fn confine(&self, z: &mut [f64], stretch: f64) -> bool {
        let (mut mean, mut highest) = (0.0, Vec::with_capacity(self.cox.groups.len()));
        for (group, steps) in self.groups() {
            let (own, mut most) = (self.group_mean(group, |row| z[row]), f64::NEG_INFINITY);
            let first = self.steps[steps.start];
            for step in steps {
                mean = self.steps[step].mean(mean, own);
                most = if group.events > 0.0 { most.max(mean) } else { most };
            }
            highest.push((most, first));
        }
        let (mut ceiling, mut is_moved) = (f64::NEG_INFINITY, false);
        for (group, &(most, first)) in self.cox.groups.iter().zip(&highest).rev() {
            ceiling = ceiling.max(most);
            for value in z[group.rows.clone()].iter_mut().filter(|_| first.share > 0.0) {
                if (ceiling - *value) * stretch * stretch > 1.0 {
                    (*value, is_moved) = (ceiling - CONFINED, true);
                }
            }
            ceiling = if first.rest == 0.0 { f64::NEG_INFINITY } else { ceiling };
        }
        is_moved
    }

    fn slopes_at(&self, z: &[f64], slopes: &mut [f64]) {
        let (mut mean, mut means) = (0.0, Vec::with_capacity(self.steps.len()));
        for (group, steps) in self.groups() {
            let own = self.group_mean(group, |row| z[row]);
            for step in steps {
                mean = self.steps[step].mean(mean, own);
                means.push(mean * group.events / group.pieces as f64);
            }
        }
        let (mut step, mut later) = (self.steps.len(), 0.0);
        for group in self.cox.groups.iter().rev() {
            let mut own = 0.0;
            for _ in 0..group.pieces {
                step -= 1;
                later += means[step];
                own += later * self.steps[step].share;
                later *= self.steps[step].rest;
            }
            for row in group.rows.clone().rev() {
                slopes[row] =
                    self.slopes[row] + (self.expected[row] * z[row] - own * self.inner[row].share);
                own *= self.inner[row].rest;
            }
        }
        slopes[self.inner.len()..].fill(0.0);
    }

    /// Each event's part is the mean over its risk set of `(1 + t) ln(1 + t) - t`, where `t` is
    /// `z` less its mean. That is at most `t^2 / 2 - t^3 / 6 + t^4 / 3` from -1 on.
    fn excess(&self, z: &[f64], stretch: f64) -> f64 {
        let (mut moments, mut lowest, mut total) = ([0.0; 4], f64::INFINITY, 0.0);
        // Moments about a typical value cancel less.
        let centre = z.iter().zip(&self.expected).map(|(z, weight)| z * weight).sum::<f64>()
            / self.cox.total_events;
        let powers = |row: usize| {
            let t = stretch * (z[row] - centre);
            [t, t * t, t * t * t, t * t * t * t]
        };
        for (group, steps) in self.groups() {
            let mut own = powers(group.rows.start);
            let mut least = own[0];
            for row in group.rows.start + 1..group.rows.end {
                let next = powers(row);
                least = least.min(next[0]);
                (0..4).for_each(|p| own[p] = self.inner[row].mean(own[p], next[p]));
            }
            let first = self.steps[steps.start];
            lowest = if first.rest == 0.0 {
                least
            } else if first.share > 0.0 {
                lowest.min(least)
            } else {
                lowest
            };
            for step in steps {
                (0..4).for_each(|p| moments[p] = self.steps[step].mean(moments[p], own[p]));
                if group.events > 0.0 {
                    let [mean, second, third, fourth] = moments;
                    if lowest - mean < -1.0 {
                        return f64::INFINITY;
                    }
                    let square = mean * mean;
                    let skew = third - mean * (3.0 * second - 2.0 * square);
                    let tail = fourth - mean * (4.0 * third - mean * (6.0 * second - 3.0 * square));
                    let rounding = self.inner.len() as f64 * 16.0 * f64::EPSILON * (1.0 + fourth);
                    total += group.events / group.pieces as f64
                        * ((second - square) / 2.0 - skew / 6.0 + tail / 3.0 + rounding);
                }
            }
        }
        total
    }
}
