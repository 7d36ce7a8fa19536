"""The manual's examples run, its links lead somewhere, and its table of options is true."""

import doctest
import inspect
import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from subsetry._cli import main
from tests.api.test_public_api import CONSTRAINTS, DATA, MODULES, PUBLIC, is_made_by_users

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(pycon|python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def check_session(text):
    """Each command succeeds, and prints what follows it: its results, and then its warnings."""
    for step in re.split(r"^\$ ", text, flags=re.MULTILINE)[1:]:
        line, _, shown = step.partition("\n")
        program, *words = shlex.split(line)
        result = CliRunner().invoke(main, words, catch_exceptions=False)
        assert (program, result.exit_code) == ("subsetry", 0), result.stderr
        printed = result.stdout + result.stderr
        assert doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS), printed


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {"__name__": "__main__"}
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for kind, code in BLOCK.findall(page.read_text("utf-8")):
        if kind == "python":
            exec(compile(code, page.name, "exec"), names)
        elif kind == "console":
            check_session(code)
        else:
            example = doctest.DocTestParser().get_doctest(code, names, page.name, str(page), 0)
            assert not runner.run(example, clear_globs=False).failed
            names = example.globs


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"{page.name})" not in readme] == []


def test_the_site_has_a_reference_page_for_each_public_module():
    pages = (ROOT / "docs" / "reference").glob("*.rst")
    assert {page.stem for page in pages} == {module.__name__ for module in MODULES}


def api_table(heading):
    """The rows of the table under `heading`, as lists of cells."""
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    section = page.partition(f"## {heading}\n")[2].partition("\n## ")[0]
    return [line.split("|")[1:-1] for line in section.splitlines() if line.startswith("| `")]


def quoted(cell):
    return set(re.findall(r"`([\w.]+)`", cell))


def test_the_table_of_options_agrees_with_the_signatures():
    shared = set().union(*(quoted(row[0]) for row in api_table("Shared options")))
    taken = {
        name.removeprefix("subsetry."): shared & set(inspect.signature(value).parameters)
        for name, value in PUBLIC.items()
        if inspect.isfunction(value) or is_made_by_users(value)
    }
    listed = {}
    for verbs, data, constraints, others in api_table("Which verb takes which option"):
        options = quoted(others)
        for cell, every in [(data, set(DATA) - {"y"}), (constraints, set(CONSTRAINTS))]:
            options |= every if cell.strip() == "all" else quoted(cell)
        assert not quoted(verbs) & set(listed)
        listed |= dict.fromkeys(quoted(verbs), options)
    assert listed == {verb: options for verb, options in taken.items() if options}
