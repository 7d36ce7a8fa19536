"""The lower bounds that pyproject.toml declares."""

import tomllib
from collections.abc import Mapping
from itertools import chain
from typing import Any

import click
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name
from packaging.version import Version

from packaging_checks.commands import CHECKOUT

Project = Mapping[str, Any]


def read_project() -> Project:
    project: Project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text("utf-8"))["project"]
    return project


def oldest_python(project: Project) -> tuple[int, int]:
    bound = _lower_bound("Python", SpecifierSet(project["requires-python"]))
    return bound.major, bound.minor


def lowest_pins(project: Project) -> list[str]:
    """A pip constraint for each dependency, required or of an extra, at its lower bound."""
    pins = set()
    for line in chain(project["dependencies"], *project["optional-dependencies"].values()):
        requirement = Requirement(line)
        name = canonicalize_name(requirement.name)
        if name != canonicalize_name(project["name"]):
            marker = f"; {requirement.marker}" if requirement.marker else ""
            pins.add(f"{name}=={_lower_bound(name, requirement.specifier)}{marker}")
    return sorted(pins)


def _lower_bound(name: str, specifiers: SpecifierSet) -> Version:
    bounds = [
        Version(specifier.version.removesuffix(".*"))
        for specifier in specifiers
        if specifier.operator in {">=", "~=", "=="}
    ]
    if not bounds:
        raise click.ClickException(f"{name} has no lowest version. Give it one with '>='.")
    return max(bounds)
