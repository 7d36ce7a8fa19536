//! Sums over the rows that lose no digit: exact cross-products, and predictions in double-double.

mod moments;
mod products;

pub use moments::{Moments, moments};
pub use products::centred_products;
