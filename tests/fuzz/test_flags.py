"""Any flags give a result or a message, and never a traceback."""

from pathlib import Path

import click
import numpy as np
from click.testing import CliRunner

from subsetry._cli import main

TEXTS = ["a", "b", "g", "y", "w", "a,b", "A, g", "a=b", "b=a,g", "g[v]", "a=1", "NA", "1", "0.5"]
TEXTS += [
    "",
    " ",
    ",",
    "=",
    "a=",
    "(",
    "a)",
    "[",
    "'",
    "-",
    "--",
    "*",
    "\\",
    "é",
    "\udcff",
    "\x1b[",
]
TEXTS += ["-1", "0", "nan", "inf", "1e999", "1,2", "0,nan", "9" * 30, "a" * 300, "{0}", "%s"]
RULES = ["bic", "cp(", "cp()", "cp(penalty=3)", "cp(penalty=nan)", "cp(variance=-1)", "cp(x=1)"]
RULES += ["cp(penalty=)", "cp(3)", "aic(penalty=[)", "cp(penalty=1e999)", "cp(penalty='a')", "BIC "]
FORMULAS = [
    "y ~ a + g",
    "y ~ .",
    "y ~ a*b - 1",
    "y ~",
    "~ a",
    "y ~ (",
    "y ~ a**",
    "y ~ `a",
    "y ~ z",
]
FORMULAS += ["y ~ log(a)", "y ~ a ~ b", "y + a ~ b", "y ~ a | g", "y ~ poly(a, -1)", "y ~ {a", "1"]
INTEGERS = ["0", "1", "2", "3", "-1", "1.5", "x", "", "9" * 30]
FLOATS = ["0", "0.05", "0.5", "1", "3", "-1", "1e-320", "1e308", "nan", "inf", "x"]
# These reach beyond the process, or draw, which takes long and parses nothing.
LEFT_OUT = {"scheduler", "plot"}
# Little work for the commands that resample. A huge count there is a long job, and no fault.
EFFORT = {"replicates": 4, "repeats": 1, "steps": 50, "restarts": 1, "chains": 1, "patience": 2}


def value_for(rng, option):
    if isinstance(option.type, click.Choice):
        return rng.choice([*option.type.choices, *option.type.choices, "x"])
    if isinstance(option.type, click.Path):
        return rng.choice(["out", "data.csv", "no/such", "", "."])
    if isinstance(option.type, click.types.IntParamType):
        return rng.choice(INTEGERS[:-1] if option.name in EFFORT else INTEGERS)
    if isinstance(option.type, click.types.FloatParamType):
        return rng.choice(FLOATS)
    if option.name == "formula":
        return rng.choice(FORMULAS)
    rule = (option.metavar or "").startswith("RULE")
    return rng.choice(RULES if rule and rng.random() < 0.7 else TEXTS)


def arguments(rng):
    name, command = rng.choice(sorted(main.commands.items()))
    options = [each for each in command.params if isinstance(each, click.Option)]
    chosen = rng.sample([each for each in options if each.name not in LEFT_OUT], rng.randint(1, 3))
    words = [name, *(["saved"] if name == "predict" else []), "data.csv"]
    words += [f"{each.opts[-1]}={EFFORT[each.name]}" for each in options if each.name in EFFORT]
    if "formula" not in [each.name for each in chosen]:
        words += ["-y", "y"]
    for option in chosen:
        flag = rng.choice(option.opts + option.secondary_opts)
        words += [flag] if option.is_flag else [flag, value_for(rng, option)]
    return words


def test_any_flags(cases):
    numbers = np.random.default_rng(0).uniform(1, 2, (24, 4)).round(3)
    rows = [f"{a},{b},{'uv'[row % 2]},{w},{y}" for row, (a, b, w, y) in enumerate(numbers)]
    Path("data.csv").write_text("\n".join(["a,b,g,w,y", *rows]))
    CliRunner().invoke(main, ["best", "data.csv", "-y", "y", "--include=a,g", "--save=saved"])
    codes = set()
    for rng in cases(120):
        Path("out").unlink(missing_ok=True)
        print(words := arguments(rng))
        result = CliRunner().invoke(main, words, catch_exceptions=False)
        assert result.exit_code == 0 or "Error: " in result.stderr
        codes.add(result.exit_code)
    assert codes == {0, 1, 2}
