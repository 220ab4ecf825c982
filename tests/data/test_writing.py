"""A replaced file is guarded as the earlier one was, and a failed write costs nothing."""

import os
import signal
import stat
import subprocess
import sys

import pandas as pd
import pytest

import smallarea as sa
from smallarea.data.files import atomic

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
TABLE = pd.DataFrame({"pm": [1.5]}, pd.Index(["a"], name="area"))


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.parametrize("earlier", [0o600, 0o640, 0o400, 0o666])
def test_the_mode_is_kept_and_never_wider_on_the_way(tmp_path, earlier):
    path = tmp_path / "fit.nc"
    path.write_text("earlier")
    path.chmod(earlier)
    os.utime(path, (0, 0))
    with atomic([path], force=True) as (partial,):
        partial.write_text("later")
        assert mode(partial) == 0o600
    assert (mode(path), path.read_text()) == (earlier, "later")
    assert path.stat().st_mtime > 0


def test_the_owner_and_the_group_are_kept(tmp_path):
    if os.geteuid():
        pytest.skip("only root can give a file away")
    sa.export(TABLE, path := tmp_path / "table.csv")
    os.chown(path, 1234, 5678)
    sa.export(TABLE, path, force=True)
    assert (path.stat().st_uid, path.stat().st_gid) == (1234, 5678)


def test_a_link_still_leads_to_the_guarded_file(tmp_path):
    (guarded := tmp_path / "guarded").touch(0o600)
    (link := tmp_path / "table.xlsx").symlink_to(guarded)
    sa.export(TABLE, link, force=True)
    assert link.is_symlink() and mode(guarded) == 0o600
    assert pd.read_excel(link, engine="calamine")["pm"].tolist() == [1.5]


def test_a_pipe_is_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "table.csv")
    with pytest.raises(sa.DataError, match="a device or a pipe"):
        sa.export(TABLE, tmp_path / "table.csv", force=True)


def test_a_name_that_starts_like_a_home_is_only_a_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sa.export(TABLE, "~$table.csv")
    assert (tmp_path / "~$table.csv").read_text() == "area,pm\na,1.5\n"


def write_three(folder, text):
    with atomic([folder / name for name in "abc"], force=True) as partials:
        for partial in partials:
            partial.write_text(text)


def contents(folder):
    return {path.name: (path.read_text(), mode(path)) for path in folder.iterdir()}


@pytest.mark.parametrize("failure", [PermissionError(13, "Access is denied"), KeyboardInterrupt()])
@pytest.mark.parametrize("has_links", [True, False])
def test_a_file_that_cannot_be_replaced_leaves_all_as_they_were(
    tmp_path, monkeypatch, failure, has_links
):
    write_three(tmp_path, "earlier")
    (tmp_path / "a").chmod(0o640)
    (tmp_path / "b").unlink()
    before, replace = contents(tmp_path), os.replace

    def locked(source, target):
        if os.fspath(target).endswith("c"):
            raise failure
        replace(source, target)

    def no_link(*_):
        raise PermissionError

    monkeypatch.setattr(os, "replace", locked)
    if not has_links:
        monkeypatch.setattr(os, "link", no_link)
    with pytest.raises((sa.DataError, KeyboardInterrupt), match=r"^$|replace .*c'.* unchanged"):
        write_three(tmp_path, "later")
    assert contents(tmp_path) == before


def test_a_new_file_is_private_until_it_is_whole(tmp_path):
    (usual := tmp_path / "usual").touch()
    with atomic([tmp_path / "fit.nc"], force=False) as (partial,):
        partial.write_text("units")
        assert mode(partial) == 0o600
    assert mode(tmp_path / "fit.nc") == mode(usual)


def test_a_killed_runs_files_are_removed_and_a_live_runs_are_not(tmp_path):
    with atomic([tmp_path / "fit.nc"], force=False) as (live,):
        live.write_text("units")
        (tmp_path / ".partial-0badf00d-fit.nc").write_text("units")
        (tmp_path / ".partial-notes").write_text("the user's")
        with pytest.warns(sa.DataWarning, match="Removed 1 unfinished file .*0badf00d"):
            sa.export(TABLE, tmp_path / "table.csv")
    assert sorted(contents(tmp_path)) == [".partial-notes", "fit.nc", "table.csv"]


STOPPED = """
import signal, sys
from smallarea.data.files import atomic
# Set either way, since the tests themselves may run under nohup.
signal.signal(int(sys.argv[1]), signal.SIG_IGN if sys.argv[2] == "nohup" else signal.SIG_DFL)
with atomic(["fit.nc"], force=False) as (partial,):
    partial.write_text("units")
    signal.raise_signal(int(sys.argv[1]))
"""


@pytest.mark.parametrize(("name", "how"), [("SIGTERM", ""), ("SIGHUP", ""), ("SIGHUP", "nohup")])
def test_a_signal_leaves_nothing_behind_and_still_ends_the_run(tmp_path, name, how):
    number = signal.Signals[name].value
    ended = subprocess.run([sys.executable, "-c", STOPPED, str(number), how], cwd=tmp_path)
    expected = (0, ["fit.nc"]) if how else (-number, [])
    assert (ended.returncode, list(contents(tmp_path))) == expected


def test_times_with_a_zone_keep_it_in_a_workbook(tmp_path):
    times = pd.date_range("2024-10-27 02:00", periods=2, freq="h", tz="UTC", name="wave")
    table = pd.DataFrame({"pm": [1.5, 2.5]}, times.tz_convert("Europe/Paris"))
    sa.export({"rows": table, "columns": table.T}, path := tmp_path / "table.xlsx")
    sheets = pd.read_excel(path, None, engine="calamine")
    assert pd.to_datetime(sheets["rows"]["wave"]).tolist() == times.tolist()
    assert list(sheets["columns"])[1:] == sheets["rows"]["wave"].tolist()


def test_any_sheet_name_becomes_one_that_excel_opens(tmp_path):
    names = ["History", " ", "\ud800", "😀" * 30, *("x" * 40 + str(k) for k in range(101))]
    sa.export(dict.fromkeys(names, TABLE), path := tmp_path / "table.xlsx")
    sheets = list(pd.read_excel(path, None, engine="calamine"))
    assert len(sheets) == len(names)
    assert "History" not in sheets
    assert all(name.strip() and len(name.encode("utf-16-le")) <= 62 for name in sheets)
