"""A saved file that was changed and given a new checksum is refused, or can be used.

The container is taken apart here as docs/formats.md describes it.
"""

import contextlib
import hashlib
import json
import math
import struct
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import subsetry as ss
from subsetry._cli import main
from subsetry.errors import FileFormatError, SubsetryError
from tests.running.test_checkpoints import sample_problem

FIXTURES = Path(__file__).parents[1] / "fixtures"
INTEGERS = [-1, 0, 1, 2, 3, 5, 64, 1023, -1074, 2**31, 2**63 - 1, -(2**63)]
FLOATS = [0.0, -1.0, 0.5, 1.0, 5e-324, 1e-200, 1e200, 1.7e308, math.inf, -math.inf, math.nan]
VALUES = [*INTEGERS, *FLOATS, 2**64 - 1, 10**400, None, True, "", "a", "single", "extended"]
VALUES += [[], [0], [[]], [[0, [0]]], ["a"], {}, {"a": []}]


def changed(rng, value):
    """`value` with one change somewhere inside it."""
    if isinstance(value, dict | list) and value and rng.random() < 0.85:
        value = value.copy()
        keys = list(value) if isinstance(value, dict) else range(len(value))
        key, choice = rng.choice(keys), rng.random()
        if choice < 0.1:
            del value[key]
        else:
            value[key] = value[rng.choice(keys)] if choice < 0.2 else changed(rng, value[key])
        return value
    if type(value) is int and rng.random() < 0.5:
        return value + rng.choice([-1, 1])
    return rng.choice(VALUES)


def changed_array(rng, array):
    array, choice = array.copy(), rng.random()
    if choice < 0.15 or not len(array):
        return np.resize(array, max(0, len(array) + rng.choice([-2, -1, 1, 2])))
    if choice < 0.2:
        return array.view("<i8" if array.dtype.kind == "f" else "<f8")
    where = slice(None) if choice < 0.3 else rng.randrange(len(array))
    array[where] = rng.choice(FLOATS if array.dtype.kind == "f" else INTEGERS)
    return array


def mutated(rng, data):
    (length,) = struct.unpack("<Q", data[32:40])
    header, start, arrays = json.loads(data[40 : 40 + length]), 40 + length, {}
    for name, dtype, count in header["arrays"]:
        arrays[name], start = np.frombuffer(data, dtype, count, start), start + 8 * count
    for _ in range(rng.choice([1, 1, 2])):
        if rng.random() < 0.5:
            header["fields"] = changed(rng, header["fields"])
        else:
            name = rng.choice(list(arrays))
            arrays[name] = changed_array(rng, arrays[name])
    header["arrays"] = [[name, array.dtype.str, len(array)] for name, array in arrays.items()]
    text = json.dumps(changed(rng, header) if rng.random() < 0.1 else header).encode()
    text = b"[" * 100_000 if rng.random() < 0.01 else text
    body = bytearray(data[:32] + struct.pack("<Q", len(text)) + text)
    body += b"".join(array.tobytes() for array in arrays.values())
    if rng.random() < 0.1:
        body[rng.randrange(rng.choice([40, len(body)]))] = rng.randrange(256)
    return body + hashlib.sha256(body).digest()


def table(n=30):
    rng = np.random.default_rng(0)
    columns = dict(zip("abcy", rng.normal(size=(4, n)), strict=True))
    return columns | {"g": rng.choice(["u", "v", "w"], n)}


USES = [
    lambda loaded: (repr(loaded), loaded.R, loaded.rank, loaded.order, loaded.rss()),
    lambda loaded: str(loaded.fit([0, 1]).summary()),
    lambda loaded: loaded.fit(range(loaded.n_columns)).predict(table()),
    lambda loaded: str(ss.best_subsets(loaded, threads=1)),
    lambda loaded: ss.forward(loaded, threads=1),
    lambda loaded: (loaded.add_rows(table()), loaded.remove_rows(table()), loaded.save("again")),
]


# Entries near the largest double overflow in any statistic, which is no fault of the reader.
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_factorizations(cases):
    ss.Factorization(table(), "y").save("frame")
    ss.Factorization(table(), formula="y ~ a*g", precision="extended").save("formula")
    samples = [Path(name).read_bytes() for name in ("frame", "frame", "formula")]
    samples.append((FIXTURES / "factorization-1-single.bin").read_bytes())
    n_loaded = 0
    for rng in cases(200):
        Path("saved").write_bytes(mutated(rng, rng.choice(samples)))
        try:
            loaded = ss.Factorization.load("saved")
        except FileFormatError:
            continue
        n_loaded += 1
        for use in USES:
            with contextlib.suppress(SubsetryError):
                use(loaded)
    assert n_loaded > 10


MODEL_USES = [
    lambda loaded: (repr(loaded), loaded.coefficients, loaded.table()),
    lambda loaded: (str(loaded.summary()), loaded.cp, loaded.guaranteed_digits),
    lambda loaded: (loaded.predict(table()), loaded.prediction_intervals(table())),
    lambda loaded: loaded.predict(np.ones((2, 4))),
    lambda loaded: (loaded.save("again"), loaded.diagnostics(table())),
    lambda loaded: (loaded.aic, loaded.survival(table()), loaded.firth()),
]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_models(cases):
    formula = "exp(y) ~ poly(a, 2):g + bs(b, df=3) + cr(c, df=3, constraints='center')"
    formula += " + C(np.digitize(a, [0]), contr.sum) + b.round(1) + np.where(a > 0, a, c)"
    ss.paths.ridge(table(), formula=formula).at(1).save("estimate")
    ss.forward(table(), formula=formula).final.save("formula")
    counts = table() | {"y": np.arange(30) ** 2 % 11}
    ss.best_subsets(counts, "y", family="negative_binomial", offset="c").best(2).save("counts")
    samples = [Path(name).read_bytes() for name in ("estimate", "formula", "counts")]
    samples += [path.read_bytes() for path in sorted(FIXTURES.glob("model-*"))]
    rows = zip(*table().values(), strict=True)
    Path("new.csv").write_text("\n".join(",".join(map(str, row)) for row in [table(), *rows]))
    n_loaded = 0
    for rng in cases(200):
        Path("saved").write_bytes(mutated(rng, rng.choice(samples)))
        try:
            loaded = ss.Model.load("saved")
        except FileFormatError:
            continue
        n_loaded += 1
        for use in MODEL_USES:
            with contextlib.suppress(SubsetryError):
                use(loaded)
        words = ["predict", "saved", "new.csv", rng.choice(["--intervals", "--residuals"])]
        result = CliRunner().invoke(main, words, catch_exceptions=False)
        assert result.exit_code == 0 or "Error: " in result.stderr
    assert n_loaded > 10


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_checkpoints(cases):
    # These were saved in the middle of a search, with many open subtrees.
    samples = [
        (sample_problem(), {"n_best": 2}, (FIXTURES / f"checkpoint-{n}.subsetry").read_bytes())
        for n in (1, 2)
    ]
    for options in {"n_best": 2}, {"include": "a", "requires": {"b": "c"}}:
        for limit in 0, None:
            ss.best_subsets(table(), "y", **options, checkpoint="first", time_limit=limit)
            samples.append(((table(), "y"), options, Path("first").read_bytes()))
            Path("first").unlink()
    n_resumed = 0
    for rng in cases(120):
        data, options, saved = rng.choice(samples)
        Path("saved").write_bytes(mutated(rng, saved))
        with contextlib.suppress(SubsetryError):
            str(ss.best_subsets(*data, **options, checkpoint="saved", threads=1))
            n_resumed += 1
    assert n_resumed > 10
