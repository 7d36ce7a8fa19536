//! The binomial loss under the probit and the complementary log-log links.
//!
//! A row's loss is `a phi(x) + b chi(-x)` less its least value, for its successes `a`, its failures
//! `b`, and two [`Tail`]s. The excess of a sum is at most the sum of the excesses of its parts.

use super::canonical::least_logistic;
use super::rowwise::{Excess, Rows, Rowwise};
use super::tails::{Point, Tail};
use super::{Expansion, Family, Totals};

#[derive(Debug, Clone, Copy)]
pub enum Link {
    Probit,
    ComplementaryLogLog,
}

pub struct Binary {
    /// Of the successes, and of the failures.
    tails: [Tail; 2],
    counts: Vec<[f64; 2]>,
    offsets: Vec<f64>,
}

/// The sign of the predictor in each part.
const SIGNS: [f64; 2] = [1.0, -1.0];

/// A part that is not released, at `x`.
struct Part {
    row: usize,
    side: usize,
    x: f64,
    point: Point,
}

struct Parts<'a>(&'a Binary, Vec<Part>);

impl Binary {
    /// The counts may be weighted. Each argument has an entry for each row.
    pub fn new(link: Link, successes: &[f64], failures: &[f64], offsets: &[f64]) -> Self {
        let tails = match link {
            Link::Probit => [Tail::Normal; 2],
            Link::ComplementaryLogLog => [Tail::Gumbel, Tail::Exponential],
        };
        let counts = successes.iter().zip(failures).map(|(&a, &b)| [a, b]).collect();
        Self { tails, counts, offsets: offsets.to_vec() }
    }
}

impl Family for Binary {
    fn order(&self) -> Vec<usize> {
        (0..self.counts.len()).collect()
    }

    fn expand(&self, eta: &[f64], negligible: f64) -> Box<dyn Expansion + '_> {
        let (mut rows, mut parts) = (Rows::zeros(eta.len()), Vec::with_capacity(self.counts.len()));
        let (mut loss, mut released, mut magnitude, mut squares) = (0.0, 0.0, 0.0, 0.0);
        for (row, counts) in self.counts.iter().enumerate() {
            let floor = if counts[0] > 0.0 && counts[1] > 0.0 {
                least_logistic(counts[0], counts[1])
            } else {
                0.0
            };
            let mut own = -floor;
            for side in (0..2).filter(|&side| counts[side] > 0.0) {
                let (tail, count, x) =
                    (self.tails[side], counts[side], SIGNS[side] * (eta[row] + self.offsets[row]));
                let point = tail.at(x);
                own += count * point.value;
                if floor == 0.0 && own <= negligible {
                    released += own;
                    continue;
                }
                rows.slopes[row] -= SIGNS[side] * count * point.slope;
                rows.weights[row] += count * point.slope * point.rate;
                // As `x` rises the slope falls to zero, and as it falls the slope meets its end.
                let room = (tail.largest_slope() - point.slope).max(f64::EPSILON);
                let rates = [point.rate, point.rate * point.slope / room];
                rows.falling[row] = rows.falling[row].max(rates[side]);
                rows.rising[row] = rows.rising[row].max(rates[1 - side]);
                // An error in `x` reaches the slope through its rate.
                let mass = count * point.slope * (1.0 + x.abs()) * (1.0 + point.rate);
                (magnitude, squares) =
                    (magnitude + count * (1.0 + point.value) + mass, squares + mass * mass);
                parts.push(Part { row, side, x, point });
            }
            loss += own;
        }
        let totals = Totals {
            loss,
            retained: loss - released,
            weight: rows.weights.iter().sum(),
            // These sums are not split among lanes.
            magnitude: 4.0 * magnitude,
            slope_magnitude: squares.sqrt(),
            slope_size: squares.sqrt(),
            shift: self.offsets.iter().map(|offset| offset * offset).sum::<f64>().sqrt(),
        };
        Box::new(Rowwise::new(rows, totals, Parts(self, parts)))
    }

    fn start(&self) -> f64 {
        -self.offsets.iter().sum::<f64>() / self.offsets.len() as f64
    }

    fn concordance(&self) -> Option<f64> {
        None
    }
}

impl Excess for Parts<'_> {
    fn excess(&self, _: &Rows, z: &[f64], stretch: f64) -> f64 {
        let Self(family, parts) = self;
        let excess = |&Part { row, side, x, point }: &Part| {
            let s = point.slope * (1.0 - point.rate * SIGNS[side] * stretch * z[row]);
            family.counts[row][side] * (family.tails[side].conjugate(s) + s * x + point.value)
        };
        parts.iter().map(excess).sum()
    }
}
