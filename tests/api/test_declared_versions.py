"""The release check reads the lower bounds as pip would, and finds a Python to run them on."""

import sys

import click
import pytest

from packaging_checks import declared, interpreters


def project(*dependencies, **extras):
    return {"name": "ours", "dependencies": dependencies, "optional-dependencies": extras}


def test_each_dependency_is_pinned_at_its_lower_bound():
    example = project(
        "numpy>=1.26,<3",
        "colorama~=0.4.5; os_name == 'nt'",
        big=["Dask[array]>=2025.1", "numpy>=1.26"],
        all=["ours[big]"],
    )
    pins = ['colorama==0.4.5; os_name == "nt"', "dask==2025.1", "numpy==1.26"]
    assert declared.lowest_pins(example) == pins


@pytest.mark.parametrize("line", ["scipy", "scipy<2", "scipy>1.10"])
def test_a_dependency_without_a_lowest_version_is_refused(line):
    with pytest.raises(click.ClickException, match="scipy has no lowest version"):
        declared.lowest_pins(project(extra=[line]))


def test_all_of_our_dependencies_have_a_lowest_version():
    ours = declared.read_project()
    assert len(declared.lowest_pins(ours)) > len(ours["dependencies"])
    assert declared.oldest_python(ours) <= sys.version_info[:2]


@pytest.mark.skipif(sys.platform == "win32", reason="Its programs are no shell scripts")
def test_pythons_are_ordered_by_version_and_broken_ones_are_passed_over(tmp_path, monkeypatch):
    scripts = {"98": "echo 3 98 0", "99": "echo 3 99 2", "100": "echo 3 100 1", "101": "exit 127"}
    for minor, script in scripts.items():
        (tmp_path / f"python3.{minor}").write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / f"python3.{minor}").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    found = interpreters.installed((3, 99))
    assert [python.version for python in found] == [(3, 99, 2), (3, 100, 1)]
    with pytest.raises(click.ClickException, match="No CPython"):
        interpreters.installed((3, 101))
