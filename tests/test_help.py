"""What help() and an editor show: docstrings, signatures and types."""

import inspect
import os
import re
import subprocess
import sys
import typing
from pathlib import Path

import pytest

import sln_dist
from sln_dist import plot

from .typed_script import report

# These only do what NumPy's methods of the same name do, and keep the errors.
AS_IN_NUMPY = {"copy", "compress", "diagonal", "flatten", "ravel", "repeat", "reshape", "squeeze"}
AS_IN_NUMPY |= {"swapaxes", "take", "transpose", "T"}

EXPORTED = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (sln_dist, plot)
    for name in module.__all__
}
CLASSES = {name: value for name, value in EXPORTED.items() if inspect.isclass(value)}
MEMBERS = {
    f"{name}.{member}": value
    for name, cls in CLASSES.items()
    for base in reversed(cls.__mro__)
    if base.__module__.startswith("sln_dist")
    for member, value in vars(base).items()
    if not member.startswith("_") and member not in AS_IN_NUMPY
}
FUNCTIONS = {
    name: value for name, value in (EXPORTED | MEMBERS).items() if inspect.isfunction(value)
}


def sections(value):
    """The text of a numpydoc docstring under each heading, and under "" the summary."""
    summary, *rest = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(value.__doc__), flags=re.M)
    return {"": summary} | dict(zip(rest[::2], rest[1::2], strict=True))


def entries(section):
    """The names in a section that have a type or a description."""
    found = re.findall(r"^(\*{0,2}\w+(?:, \*{0,2}\w+)*)(?: : .*)?\n    \S", section, flags=re.M)
    return {name.lstrip("*") for names in found for name in names.split(", ")}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_its_parameters_and_result_and_has_an_example(name):
    text, parameters = sections(FUNCTIONS[name]), inspect.signature(FUNCTIONS[name]).parameters
    assert entries(text.get("Parameters", "")) == parameters.keys() - {"self"}
    assert text[""].strip()
    assert text["Returns"].strip()
    assert f"{name.split('.')[-1]}(" in text["Examples"]
    assert ">>> " in text["Examples"]


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_has_an_example(name):
    assert ">>> " in sections(CLASSES[name])["Examples"]


def test_every_property_is_described():
    assert [name for name, value in MEMBERS.items() if not value.__doc__] == []


def test_the_distribution_inherits_no_public_method_from_scipy():
    """One would have no docstring of ours, and would give values without errors."""
    own = {name.split(".")[-1] for name in MEMBERS if name.startswith("sln_dist.SumLognormal.")}
    assert {name for name in dir(sln_dist.SumLognormal) if not name.startswith("_")} == own


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_signature_can_be_read(name):
    signature = inspect.signature(FUNCTIONS[name])
    assert max(len(str(parameter)) for parameter in signature.parameters.values()) < 60
    optional = {"Axes": object, "DataFrame": object}  # only a type checker imports these
    assert "return" in typing.get_type_hints(FUNCTIONS[name], localns=optional)


def test_a_users_script_passes_mypy_strict(tmp_path):
    pytest.importorskip("mypy")
    script = Path(__file__).with_name("typed_script.py")
    config = tmp_path / "mypy.ini"  # which passes over the ufuncs, as in pyproject.toml
    config.write_text(
        "[mypy]\n[mypy-numpy._core.umath]\nfollow_imports = skip\nfollow_imports_for_stubs = true"
    )
    # Errors inside an installed package are silent, and so must they be inside this checkout.
    command = [
        "mypy",
        "--strict",
        "--follow-imports=silent",
        f"--config-file={config}",
        str(script),
    ]
    run = subprocess.run(
        [sys.executable, "-m", *command],
        capture_output=True,
        text=True,
        cwd=tmp_path,
        env={**os.environ, "MYPYPATH": str(Path(sln_dist.__file__).parents[1])},
    )
    assert run.returncode == 0, run.stdout + run.stderr


def test_that_script_runs():
    assert report().startswith("VaR")
