"""A table with every kind of column, and the ways to a saved model."""

import csv
import io
import shlex

import numpy as np
import pandas as pd
from click.testing import CliRunner

import subsetry as ss
from subsetry._cli import main


def table(n=80, seed=0):
    """Other seeds stay inside the ranges of seed 0, and have its levels."""
    rng = np.random.default_rng(seed)
    reach = 1.0 if seed == 0 else 0.8
    grades = pd.CategoricalDtype(["low", "mid", "high"], ordered=True)
    frame = pd.DataFrame(
        {
            "a": rng.permutation(np.linspace(-2, 2, n)) * reach,
            "b": 3 + rng.permutation(np.linspace(-2, 2, n)) * reach,
            "floor area": rng.uniform(20, 90, n),
            "k": rng.permutation(np.resize([2, 4, 6], n)),
            "c": pd.Categorical(rng.permutation(np.resize([10, 20, 30], n))),
            "g": rng.permutation(np.resize(["north", "south", "west", "east"], n)),
            "h": rng.permutation(np.resize(["north", "other"], n)),
            "o": pd.Series(rng.permutation(np.resize(grades.categories, n)), dtype=grades),
            "t": rng.random(n) < 0.5,
            "u": rng.random(n) < 0.5,
            "day": pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(0, 300, n), "D"),
        }
    )
    return frame.assign(y=10 + frame.a + (frame.g == "west") + rng.normal(size=n) / 2)


def full_fit(frame, formula, **options):
    """The model with every term."""
    selection = ss.backward(frame, formula=formula, hierarchy=None, **options)
    return selection.best(selection.sizes[-1])


def reloaded(result):
    result.save("saved.model")
    return ss.Model.load("saved.model")


def run(line, code=0, **options):
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False, **options)
    assert result.exit_code == code, result.output
    return result


def columns(text):
    """The cells of CSV, by column."""
    header, *rows = csv.reader(io.StringIO(text))
    return dict(zip(header, map(list, zip(*rows, strict=True)), strict=True))


def numbers(text, name="prediction"):
    return np.array([float(cell or "nan") for cell in columns(text)[name]])
