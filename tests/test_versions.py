"""pyproject.toml's lower bounds are the versions that CI builds the sample with."""

import tomllib

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from tests.support import ROOT


def versions_in(lines, operator):
    requirements = (Requirement(line) for line in lines if line and not line.startswith("#"))
    return {
        canonicalize_name(requirement.name): Version(specifier.version)
        for requirement in requirements
        for specifier in requirement.specifier
        if specifier.operator == operator
    }


DEPENDENCIES = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
BOUNDS = versions_in(DEPENDENCIES, ">=")


def test_the_oldest_set_is_exactly_the_lower_bounds():
    assert len(BOUNDS) == len(DEPENDENCIES)
    assert versions_in((ROOT / "constraints-oldest.txt").read_text().splitlines(), "==") == BOUNDS


def test_the_current_set_has_every_dependency():
    current = versions_in((ROOT / "constraints.txt").read_text().splitlines(), "==")
    assert [name for name, bound in BOUNDS.items() if name not in current or current[name] < bound] == []
