//! Linear functions of rows whose terms cancel.

use ndarray::{Array2, ArrayView2};
use subsetry_core::error::ensure;
use subsetry_core::simd::vectorized;
use subsetry_core::{Extended, Interrupt, Result, Scalar};

/// Rows between two looks at the clock.
const ROWS_PER_CHECK: usize = 64;

/// `offset + (x - means) matrix`, summed in double-double and then rounded. `columns` holds those
/// of the matrix, each without its trailing zeros.
pub fn centred_products(
    x: ArrayView2<f64>,
    means: &[Extended],
    columns: &[Vec<Extended>],
    offset: Extended,
    interrupt: &Interrupt,
) -> Result<Array2<f64>> {
    let fits = x.ncols() == means.len() && columns.iter().all(|c| c.len() <= means.len());
    ensure(fits, "the rows do not have the model's columns")?;
    let (mut result, mut centred) = (Array2::zeros((x.nrows(), columns.len())), means.to_vec());
    vectorized(
        #[inline(always)]
        || {
            for row in 0..x.nrows() {
                if row % ROWS_PER_CHECK == 0 {
                    interrupt.check()?;
                }
                for (j, mean) in means.iter().enumerate() {
                    centred[j] = Extended::difference(x[(row, j)], mean.high) - mean.low.into();
                }
                for (index, column) in columns.iter().enumerate() {
                    let mut total = offset;
                    for (&value, &factor) in centred.iter().zip(column) {
                        total = total + value * factor;
                    }
                    result[(row, index)] = total.high;
                }
            }
            Ok(())
        },
    )?;
    Ok(result)
}
