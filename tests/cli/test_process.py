"""What only a real process shows: pipes, Ctrl-C, the locale and the cost of starting."""

import io
import json
import os
import signal
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner

import subsetry as ss
from subsetry._cli import main
from tests.support.processes import COMMAND, interrupted


def test_a_pipe_in_and_a_terminal_without_accents():
    done = subprocess.run(
        [*COMMAND, "best", "--response", "y"],
        input="größe,y\n1,2\n2,5\n3,5\n4,9\n".encode(),
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "cp1251"},
        timeout=60,
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert rb"gr\xf6\xdfe" in done.stdout


def test_help_imports_nothing_slow():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "best", "--help"],
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert "--max-size" in done.stdout
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"numpy", "subsetry._core"}


@pytest.mark.skipif(sys.platform == "win32", reason="SIGINT cannot be sent to one process")
@pytest.mark.parametrize(("stop", "expected"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_saves_the_search_and_prints_the_best_so_far(tmp_path, stop, expected):
    # The best 30 of 150 columns of noise are far beyond any exact search.
    values = np.random.default_rng(0).normal(size=(200, 151))
    names = [f"x{column}" for column in range(150)]
    path = tmp_path / "noise.csv"
    np.savetxt(path, values, delimiter=",", header=",".join([*names, "y"]), comments="")
    flags = ["-y", "y", "--max-size", "30", "--progress", "--format", "json", "--threads", "1"]
    command = ["best", str(path), *flags, "--checkpoint", str(tmp_path / "s"), "--time-limit"]
    code, output, errors = interrupted([*command, "60"], b"nodes", stop)

    assert code == expected
    assert b"Traceback" not in errors
    document = json.loads(output)
    assert document["optimal"] is False
    model = document["models"][-1]
    design = np.column_stack([np.ones(200), values[:, [names.index(n) for n in model["names"]]]])
    assert model["rss"] == pytest.approx(np.linalg.lstsq(design, values[:, -1], rcond=None)[1][0])
    assert model["lower_bound"] <= model["rss"]
    resumed = json.loads(CliRunner().invoke(main, [*command, "0"]).stdout)
    assert resumed["nodes"] == document["nodes"]
    assert resumed["models"] == document["models"]
    assert {file.name for file in tmp_path.iterdir()} == {"noise.csv", "s"}


@pytest.mark.skipif(sys.platform == "win32", reason="It has no SIGHUP")
def test_only_the_first_sigterm_interrupts_and_an_ignored_signal_stays_so(monkeypatch):
    steps = []

    def search(*arguments, **options):
        signal.raise_signal(signal.SIGHUP)
        try:
            steps.append("searched")
            signal.raise_signal(signal.SIGTERM)
        finally:
            signal.raise_signal(signal.SIGTERM)
            steps.append("saved")

    monkeypatch.setattr(ss, "best_subsets", search)
    wanted = {signal.SIGHUP: signal.SIG_IGN, signal.SIGTERM: signal.SIG_DFL}
    before = {number: signal.signal(number, handler) for number, handler in wanted.items()}
    try:
        result = CliRunner().invoke(main, ["best", "-y", "y"], input="x,y\n2,2\n1,5\n7,5\n")
    finally:
        after = {number: signal.signal(number, handler) for number, handler in before.items()}
    assert (result.exit_code, steps, after) == (143, ["searched", "saved"], wanted)


@pytest.mark.parametrize("encoding", ["cp1252", "ascii", "utf-16"])
@pytest.mark.parametrize("command", ["best", "lasso", "bayes"])
def test_csv_and_json_are_utf_8_whatever_the_code_page(tmp_path, monkeypatch, command, encoding):
    (tmp_path / "d.csv").write_text("größe_μ,y\n4,8.1\n1,2\n3,6\n9,18\n5,9.8\n", "utf-8")

    def output(format):
        monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
        main(
            [command, str(tmp_path / "d.csv"), "-y", "y", "--format", format], standalone_mode=False
        )
        return sys.stdout.buffer.getvalue().decode("utf-8")

    assert "größe_μ" in output("csv")
    assert "größe_μ" in repr(json.loads(output("json")))


def test_no_wildcard_is_expanded_on_windows(tmp_path, monkeypatch, capsys):
    (tmp_path / "d.csv").write_text("a*b,y\n4,8.1\n1,2\n3,6\n9,18\n")
    (tmp_path / "a_to_b").touch()
    arguments = ["best", "~/d.csv", "-y", "y", "--include", "a*b", "--format", "json"]
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    monkeypatch.setattr(sys, "argv", ["subsetry", *arguments])
    monkeypatch.setattr("click.core.os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(
        "subsetry._cli.program.sys", SimpleNamespace(**vars(sys) | {"platform": "win32"})
    )
    main(standalone_mode=False)
    assert [model["names"] for model in json.loads(capsys.readouterr().out)["models"]] == [["a*b"]]
