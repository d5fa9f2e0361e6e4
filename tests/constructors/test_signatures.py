"""What help() and an editor show of the constructors is short, and is what they really take."""

import inspect
import typing
from importlib.metadata import version

import pytest

import sln_dist
from sln_dist._inputs.options import DEFAULTS, OptionKeywords

OTHERS = [getattr(sln_dist, name) for name in sln_dist.__all__ if name.startswith("from_")]


@pytest.mark.parametrize("constructor", [sln_dist.sum_lognormal, *OTHERS])
def test_a_signature_fits_on_a_few_lines(constructor):
    assert len(str(inspect.signature(constructor))) < 400


@pytest.mark.parametrize("constructor", OTHERS)
def test_options_are_declared_by_name(constructor):
    assert constructor.__annotations__["options"] == "Unpack[OptionKeywords]"


def test_the_declared_options_are_those_of_sum_lognormal():
    parameters = inspect.signature(sln_dist.sum_lognormal).parameters
    names = list(parameters)[list(parameters).index("loc") + 1 :]
    assert {name: parameters[name].default for name in names} == DEFAULTS
    hints = typing.get_type_hints(sln_dist.sum_lognormal)
    assert {name: hints[name] for name in names} == typing.get_type_hints(OptionKeywords)


def test_the_installed_version_is_the_packages_own():
    assert version("sln_dist") == sln_dist.__version__
