"""A replaced file is guarded as the earlier one was, and a failed write costs nothing."""

import os
import stat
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
