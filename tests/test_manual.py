"""The README, the manual and the notebooks run as written."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import smallarea as sa

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, kinds="python|console"):
    return re.findall(
        rf"^```({kinds})\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore", "error::smallarea.ConvergenceWarning")
@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    names = {}
    for kind, code in blocks(page):
        if kind == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            script = re.sub(r"^\$ ", "", code, flags=re.MULTILINE)
            done = subprocess.run(["bash", "-ec", script], capture_output=True, text=True)
            assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def test_the_manuals_own_term_is_short_and_gives_its_kernel():
    code, names = blocks(ROOT / "docs/terms.md")[-1][1], {}
    assert len(code.splitlines()) < 40
    exec(code, names)
    assert names["idata"]["posterior"]["process_age"].shape == (4, 1000, 12)
    ages, term = np.linspace(20, 90, 30), names["GaussianProcess"]("age", 10)
    basis = term.basis({"age": ages})
    np.testing.assert_allclose(basis @ basis.T, term.kernel(ages, ages), atol=0.01)


def test_the_api_reference_is_current():
    generator = runpy.run_path(str(ROOT / "docs/generate_api.py"))
    assert generator["PAGE"].read_text("utf-8") == generator["page"](), "Run docs/generate_api.py"


def test_ci_runs_the_readmes_commands_in_order():
    script = (ROOT / ".ci/run").read_text()
    demo, tests = (script.index(code.strip()) for _, code in blocks(ROOT / "README.md", "sh")[:2])
    assert demo < tests
    assert "rm " not in script[demo:tests]


def test_the_table_of_calibration_has_every_case_of_its_command(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    script = runpy.run_path(str(ROOT / "benchmarks/calibration.py"))
    section = (ROOT / "docs/samplers.md").read_text("utf-8").split("## Calibration")[1]
    assert re.findall(r"^\| `(.*?)` \| \d+ \| \S+ ±", section, re.M) == list(script["CASES"])
    assert f"{script['REPLICATES']} replicates of every model" in section
    assert {name.split(":")[0] for name in script["CASES"]} == set(sa.models.MODELS)
