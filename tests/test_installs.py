"""The package works outside the checkout, from a wheel and from a git URL alike."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import smallarea as sa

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
    run(target / "bin/smallarea", *options.split())
    table = pd.read_csv(tmp_path / "out/estimates.csv", index_col="area")
    assert ((table["pm"] - example.truth).abs() < 3.5 * table["psd"]).all()


def test_every_source_folder_is_packaged():
    listed = (ROOT / "pyproject.toml").read_text()
    for top in ("data", "models", "diagnostics"):
        for path in (ROOT / top).rglob("__init__.py"):
            assert f'"smallarea.{".".join(path.parent.relative_to(ROOT).parts)}"' in listed
