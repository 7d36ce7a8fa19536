//! Splitting text into cells, and reading them.

use pyo3::prelude::*;

#[pymodule(submodule, module = "subsetry._core")]
pub mod text {
    use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
    use pyo3::exceptions::PyIndexError;
    use pyo3::prelude::*;
    use pyo3::types::{PyBytes, PyString};
    use subsetry_text::{self as text, Cell, Dialect, Flaw, Layout, Limits, Mark};

    type Vector<'py, T> = Bound<'py, PyArray1<T>>;

    #[pymodule_export]
    use super::BadRow;

    fn raise(text::BadRow { number, flaw }: text::BadRow) -> PyErr {
        let (name, size) = match flaw {
            Flaw::OpenQuote => ("open quote", 0),
            Flaw::LongCell => ("long cell", 0),
            Flaw::LongRow => ("long row", 0),
            Flaw::Wide(size) => ("wide", size),
            Flaw::Misfit(size) => ("misfit", size),
        };
        BadRow::new_err((name, number, size))
    }

    fn mark(decimal: char) -> Mark {
        if decimal == ',' { Mark::Comma } else { Mark::Point }
    }

    fn string(cell: &[u8]) -> String {
        String::from_utf8_lossy(cell).into()
    }

    #[pyfunction]
    fn count_lines(lines: &[u8]) -> usize {
        text::count_lines(lines)
    }

    #[pyfunction]
    fn is_blank(cells: Vec<Bound<PyString>>) -> bool {
        cells.iter().all(|cell| text::is_blank(cell.to_string_lossy().as_bytes()))
    }

    #[pyfunction]
    fn is_comment(cell: &str) -> bool {
        text::is_comment(cell.as_bytes())
    }

    #[pyfunction]
    fn is_decoration(line: &[u8]) -> bool {
        text::is_decoration(line)
    }

    #[pyfunction]
    fn split_words(line: &str) -> Vec<String> {
        let mut cells = Vec::new();
        text::split_words(line.as_bytes(), &mut cells);
        cells.iter().map(|cell| string(cell)).collect()
    }

    /// The value of a number as a spreadsheet displays it, or None.
    #[pyfunction]
    fn parse_number(cell: &Bound<PyString>, decimal: char) -> Option<f64> {
        Some(text::parse_number(cell.to_string_lossy().as_bytes(), mark(decimal))?.value)
    }

    /// The text of one column.
    #[pyclass(frozen, sequence, module = "subsetry._core.text")]
    struct Cells(text::Cells);

    #[pymethods]
    impl Cells {
        #[new]
        fn new(joined: &[u8]) -> Self {
            Self(text::Cells::from_joined(joined))
        }

        fn __getnewargs__<'py>(&self, py: Python<'py>) -> (Bound<'py, PyBytes>,) {
            (PyBytes::new(py, &self.0.joined()),)
        }

        /// None is an empty cell, and NUL is padding.
        #[staticmethod]
        fn of(cells: Vec<Option<Bound<PyString>>>) -> Self {
            let texts =
                cells.iter().map(|cell| match cell.as_ref().map(|cell| cell.to_string_lossy()) {
                    Some(padded) if padded.contains('\0') => padded.replace('\0', ""),
                    cell => cell.unwrap_or_default().into_owned(),
                });
            Self(texts.collect())
        }

        fn __len__(&self) -> usize {
            self.0.height()
        }

        fn __getitem__(&self, position: usize) -> PyResult<String> {
            self.0.get(position).map(string).ok_or_else(|| PyIndexError::new_err(position))
        }

        fn first_filled(&self) -> Option<usize> {
            self.0.first_filled()
        }

        fn numbers<'py>(
            &self,
            py: Python<'py>,
            decimal: char,
        ) -> (Vector<'py, f64>, Option<Vector<'py, u32>>) {
            let (values, symbols) = py.detach(|| self.0.numbers(mark(decimal)));
            (values.into_pyarray(py), symbols.map(|symbols| symbols.into_pyarray(py)))
        }

        #[pyo3(signature = (among=None, most=None))]
        fn distinct<'py>(
            &self,
            py: Python<'py>,
            among: Option<PyReadonlyArray1<bool>>,
            most: Option<usize>,
        ) -> PyResult<(Vec<String>, Vector<'py, isize>)> {
            let among = among.as_ref().map(|marks| marks.as_slice()).transpose()?;
            let (cells, codes) = py.detach(|| self.0.distinct(among, most.unwrap_or(usize::MAX)));
            Ok((cells.into_iter().map(string).collect(), codes.into_pyarray(py)))
        }

        fn votes(&self, most: usize) -> (usize, usize) {
            self.0.votes(most)
        }

        fn first_ambiguous(&self) -> Option<usize> {
            self.0.first_ambiguous()
        }
    }

    /// Splits text into rows. A space as `delimiter` means the `gutters`, or else any run of spaces.
    #[pyclass(module = "subsetry._core.text")]
    struct Splitter(text::Splitter);

    #[pymethods]
    impl Splitter {
        #[new]
        fn new(
            delimiter: char,
            gutters: Vec<usize>,
            columns: usize,
            cell_length: usize,
            row_length: usize,
        ) -> Self {
            let dialect = match delimiter {
                ' ' if gutters.is_empty() => Dialect::Spaces,
                ' ' => Dialect::Gutters(gutters),
                other => Dialect::Delimiter(other),
            };
            Self(text::Splitter::new(dialect, Limits { columns, cell_length, row_length }))
        }

        fn feed(&mut self, lines: &[u8]) {
            self.0.feed(lines);
        }

        fn close(&mut self) {
            self.0.close();
        }

        fn next_row(&mut self) -> PyResult<Option<(usize, Vec<String>)>> {
            self.0.next_row().map_err(raise)
        }
    }

    /// Collects the rows of data into columns, a batch at a time.
    #[pyclass(module = "subsetry._core.text")]
    struct Gatherer(text::Gatherer);

    #[pymethods]
    impl Gatherer {
        #[new]
        fn new(
            width: usize,
            needed: usize,
            header: Vec<String>,
            skipped: Vec<usize>,
            decimal: char,
        ) -> Self {
            let skipped = skipped.into_iter().collect();
            Self(text::Gatherer::new(Layout {
                width,
                needed,
                header,
                skipped,
                mark: mark(decimal),
            }))
        }

        #[getter]
        fn height(&self) -> usize {
            self.0.height()
        }

        fn push(&mut self, number: usize, cells: Vec<String>) -> PyResult<()> {
            let cells: Vec<Cell> = cells.iter().map(|cell| cell.as_bytes().into()).collect();
            self.0.push(number, &cells).map_err(raise)
        }

        fn pull(&mut self, py: Python, rows: &mut Splitter, height: usize) -> PyResult<()> {
            py.detach(|| self.0.pull(&mut rows.0, height)).map_err(raise)
        }

        fn take<'py>(&mut self, py: Python<'py>) -> (Vector<'py, i64>, Vec<Cells>) {
            let (numbers, columns) = self.0.take();
            (numbers.into_pyarray(py), columns.into_iter().map(Cells).collect())
        }
    }
}

pyo3::create_exception!(
    subsetry._core.text,
    BadRow,
    pyo3::exceptions::PyException,
    "A row that cannot be read. The arguments are its flaw, its number and its count of cells."
);
