"""An R workspace is read if it holds one table, and otherwise says what it holds."""

import numpy as np
import pyarrow as pa
import pytest
import rdata

import smallarea as sa
from messy import alone, assert_same, notes, sample

TABLE = sample().astype({"county": object, "sex": object})


@pytest.mark.parametrize("compression", [None, "gzip", "bzip2", "xz", "zstd"])
@pytest.mark.parametrize("name", ["poll.rda", "poll.RData"])
def test_each_compression(tmp_path, name, compression):
    path = tmp_path / name
    objects = {"seed": np.arange(3.0), "poll": TABLE}
    rdata.write_rda(path, objects, compression=None if compression == "zstd" else compression)
    if compression == "zstd":
        path.write_bytes(pa.compress(path.read_bytes(), "zstd", asbytes=True))
    data = alone(path)
    assert_same(data, alone())
    assert "from its data frame 'poll'" in notes(data)


@pytest.mark.parametrize(
    ("objects", "message"),
    [
        (
            {"a": TABLE, "k": np.ones(2), "b": TABLE},
            r"2 data frames.* 'b' \(.* 4 columns\), 'k' \(",
        ),
        ({"grid": np.ones((2, 2))}, r"0 data frames. It holds 'grid' \(matrix\)"),
    ],
)
def test_any_other_lists_its_objects(tmp_path, objects, message):
    rdata.write_rda(path := tmp_path / "all.rda", objects, compression="bzip2")
    with pytest.raises(sa.DataError, match=message):
        alone(path)
