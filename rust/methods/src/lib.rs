//! Methods that stand on the factor and the searches: shrinkage paths, model averaging, procedures
//! repeated on resampled data, and sums beyond double. They compile side by side with the core.

pub mod accurate;
pub mod bayes;
pub mod paths;
pub mod resampling;
