"""A run says what its population is, and leaves its folder as one run's whatever stops it."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

import pytest

import smallarea as sa
from downloads import people, poll

FLAGS = "--outcome age --area area --model bhf --draws 200 --out out --force"


def test_check_states_the_population_and_what_was_left_out(run):
    poll().to_csv("poll.csv", index=False)
    (table := people()).to_csv("ages.csv", index=False)
    code, out, _ = run(
        "check poll.csv --outcome y --area area --covariates age,sex --population ages.csv"
    )
    children, adults = table.groupby(table["age"] >= 18)["size"].sum()
    assert code == 0
    assert f"Population: {adults:,} units; left out: {children:,} units" in " ".join(out.split())


def test_a_locked_file_costs_neither_run(run, monkeypatch, no_pictures):
    poll().to_csv("poll.csv", index=False)
    run(f"fit poll.csv {FLAGS} --seed 1")
    before = {path.name: path.read_bytes() for path in Path("out").iterdir()}
    assert "Population" in before["report.html"].decode()
    replace = os.replace

    def locked(source, target):
        if Path(target).name == "tables.xlsx":
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", locked)
    ended = run(f"fit poll.csv {FLAGS} --seed {2**100}")
    assert ended.code == 2
    assert {path.name: path.read_bytes() for path in Path("out").iterdir()} == before
    spare = Path(
        re.search(r"tables.xlsx.* unchanged. This run's results are in '(.*)'", ended.told)[1]
    )
    assert {path.name for path in spare.iterdir()} == set(before)
    assert int(sa.load(spare / "fit.nc").attrs["random_seed"]) == 2**100


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_run_that_is_terminated_while_it_writes_leaves_nothing(tmp_path):
    poll().to_csv(tmp_path / "poll.csv", index=False)
    command = [sys.executable, "-m", "smallarea", "fit", "poll.csv", *FLAGS.split()]
    with subprocess.Popen(command, cwd=tmp_path) as process:
        while process.poll() is None and len(list(tmp_path.glob("out/.partial*"))) < 5:
            time.sleep(0.02)
        process.terminate()
    assert (process.returncode, list(tmp_path.glob("out/*"))) == (-15, [])
