//! Exact cross-products, and predictions in double-double.

use pyo3::prelude::*;

#[pymodule(submodule, module = "subsetry._core")]
pub mod accurate {
    use numpy::ndarray::ArrayView1;
    use numpy::prelude::*;
    use numpy::{PyArray2, PyReadonlyArray2};
    use pyo3::prelude::*;
    use subsetry_core::Extended;
    use subsetry_methods::accurate as methods;

    use crate::call::run;
    use crate::factor::{Vector, rows};

    /// The parts of [`methods::Moments`].
    #[pyfunction]
    fn moments(
        x: PyReadonlyArray2<f64>,
        y: Vector,
        weights: Option<Vector>,
    ) -> PyResult<(Vec<Vec<u8>>, Vec<i32>, i32)> {
        let rows = rows(&x, &y, &weights);
        let found = run(x.py(), |stop| methods::moments(rows, stop))?;
        Ok((found.integers, found.exponents, found.weight_exponent))
    }

    /// Each of the last three arguments is a value and its remainder.
    #[pyfunction]
    fn centred_products<'py>(
        x: PyReadonlyArray2<'py, f64>,
        means: (Vector, Vector),
        matrix: (PyReadonlyArray2<f64>, PyReadonlyArray2<f64>),
        offset: (f64, f64),
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let joined = |high: ArrayView1<f64>, low: ArrayView1<f64>| {
            high.iter().zip(low).map(|(&high, &low)| Extended { high, low }).collect::<Vec<_>>()
        };
        let (high, low) = (matrix.0.as_array(), matrix.1.as_array());
        let columns = high.columns().into_iter().zip(low.columns()).map(|(high, low)| {
            let mut column = joined(high, low);
            column.truncate(column.iter().rposition(|v| v.high != 0.0).map_or(0, |last| last + 1));
            column
        });
        let (columns, values) = (columns.collect::<Vec<_>>(), x.as_array());
        let means = joined(means.0.as_array(), means.1.as_array());
        let offset = Extended { high: offset.0, low: offset.1 };
        let products =
            run(x.py(), |stop| methods::centred_products(values, &means, &columns, offset, stop));
        Ok(products?.into_pyarray(x.py()))
    }
}
