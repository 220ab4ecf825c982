"""The package works outside the checkout, from a wheel and from a git URL alike."""

import ast
import os
import subprocess
import sys
import tomllib
from importlib import import_module, metadata
from pathlib import Path

import pandas as pd
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

import smallarea as sa
from smallarea.models.compat.modules import MOVED
from smallarea.models.compat.names import RENAMED

ROOT = Path(__file__).resolve().parents[1]
PIP = [sys.executable, "-m", "pip", "-q"]


@pytest.mark.slow
@pytest.mark.parametrize(("source", "weighting"), [("wheel", "equal"), ("git", "unequal")])
def test_an_installed_copy_fits(source, weighting, tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    origin, target = f"git+{ROOT.as_uri()}", tmp_path / "site"
    if source == "wheel":
        subprocess.run([*PIP, "wheel", "--no-deps", "-w", tmp_path, origin], check=True)
        (origin,) = tmp_path.glob("*.whl")
    subprocess.run([*PIP, "install", "--no-deps", "--target", target, origin], check=True)
    assert {path.name.split("-")[0] for path in target.iterdir()} == {"bin", "smallarea"}

    def run(*arguments):
        options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(target)}, "text": True}
        return subprocess.check_output([sys.executable, *arguments], **options)

    assert str(target) in run("-c", "import smallarea.data as data; print(data.__file__)")
    example = sa.examples.bmi()
    example.sample.to_csv(tmp_path / "sample.csv")
    example.reference.to_csv(tmp_path / "reference.csv")
    options = "fit sample.csv --reference reference.csv --outcome bmi --area county --model bhf "
    options += (
        f"--covariates age,race,sex --reference-weights weight --weighting {weighting} --seed 1"
    )
    installed = set(target.rglob("*"))
    run(target / "bin/smallarea", *options.split())
    run("-c", "import smallarea.models.samplers.bridge")
    assert set(target.rglob("*")) == installed
    table = pd.read_csv(tmp_path / "out/estimates.csv", index_col="area")
    assert ((table["pm"] - example.truth).abs() < 3.5 * table["psd"]).all()


def test_every_source_folder_is_packaged():
    listed = (ROOT / "pyproject.toml").read_text()
    for top in ("data", "models", "diagnostics"):
        for path in (ROOT / top).rglob("__init__.py"):
            assert f'"smallarea.{".".join(path.parent.relative_to(ROOT).parts)}"' in listed


def imported_packages():
    for top in ("data", "models", "diagnostics", "src/smallarea"):
        for path in (ROOT / top).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                if isinstance(node, ast.Import):
                    yield from (alias.name.split(".")[0] for alias in node.names)
                elif isinstance(node, ast.ImportFrom) and not node.level:
                    yield node.module.split(".")[0]


def declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    listed = map(Requirement, project["dependencies"] + project["optional-dependencies"]["maps"])
    return {canonicalize_name(own.name): own.specifier for own in listed}


def test_all_that_is_imported_is_declared():
    owners = metadata.packages_distributions()
    for package in set(imported_packages()) - sys.stdlib_module_names:
        assert set(map(canonicalize_name, owners[package])) & declared().keys(), package


def test_the_least_versions_are_ones_that_pandas_accepts():
    from pandas.compat._optional import VERSIONS

    for name in VERSIONS.keys() & declared().keys():
        (least,) = (own.version for own in declared()[name] if own.operator == ">=")
        assert Version(least) >= Version(VERSIONS[name]), name


def test_no_compiled_code_is_kept_in_the_package():
    from smallarea.models.census.kernel import area_counts
    from smallarea.models.samplers import bridge, gibbs_kernel

    for function in (area_counts, gibbs_kernel.advance, bridge._evaluate):
        assert not Path(function.stats.cache_path).is_relative_to(ROOT)
    sources = (
        path for top in ("data", "models", "diagnostics") for path in (ROOT / top).rglob("*.py")
    )
    assert [path.name for path in sources if "cache=True" in path.read_text("utf-8")] == [
        "caches.py"
    ]


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_a_module_of_the_first_release_keeps_its_name(old, new):
    assert import_module(old) is import_module(new)


@pytest.mark.parametrize("module", RENAMED)
def test_a_module_keeps_the_names_that_it_had(module):
    for old, new in RENAMED[module].items():
        home, _, name = f"smallarea.models.{new}".rpartition(".")
        assert getattr(import_module(module), old) is vars(import_module(home))[name]
    assert not hasattr(import_module(module), "never_there")


def test_the_least_numpy_has_the_functions_that_are_called():
    """`matvec` and `vecmat` came in 2.2. CI runs the demo with every least version."""
    assert not declared()["numpy"].contains("2.1.3")
