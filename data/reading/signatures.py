"""Tell a file's format from its first bytes, so that a refusal can name it."""

import bz2
import gzip
import lzma
import re
import zlib
from contextlib import suppress
from pathlib import Path

from ..errors import DataError

_ZSTANDARD = b"\x28\xb5\x2f\xfd"
_READ = {
    "an Excel 97-2003 workbook (.xls)": rb"\xd0\xcf\x11\xe0",
    "an OpenDocument spreadsheet (.ods)": rb"PK\x03\x04.*opendocument\.spreadsheet",
    "an Excel workbook (.xlsx)": rb"PK\x03\x04.*xl/(workbook\.xml|worksheets/\w+\.xml)",
    "a Parquet file (.parquet)": rb"PAR1[\x00-\x1f]",
    "an SPSS file (.sav)": rb"\$FL[23]",
    "a Stata file (.dta)": rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01\0",
    "a SAS transport file (.xpt)": rb"HEADER RECORD\*{7}LIB",
    "a SAS data set (.sas7bdat)": rb"\0{12}\xc2\xea\x81\x60",
    "a saved R object (.rds)": rb"X\n\0\0\0[\x02\x03]",
    "an R workspace (.rda)": rb"RD[XAB][23]\r?\n",
}
_NOT_READ = {
    "a Word document": rb"PK\x03\x04.*word/",
    "a binary Excel workbook (.xlsb)": rb"PK\x03\x04.*xl/\S+\.bin",
    "a ZIP archive": rb"PK\x03\x04",
    "a 7-Zip archive": rb"7z\xbc\xaf",
    "a RAR archive": rb"Rar!\x1a",
    "a tar archive": rb".{257}ustar[\0 ]",
    "a bzip2 file": rb"BZh\d1AY&SY",
    "an xz file": rb"\xfd7zXZ",
    "a Zstandard file": re.escape(_ZSTANDARD),
    "a Feather (Arrow) file": rb"ARROW1\0|FEA1.{0,40}\0",
    "an ORC file": rb"ORC[\x00-\x09\x0b-\x1f]",
    "an Avro file": rb"Obj\x01",
    "an SQLite database": rb"SQLite format 3\0",
    "a DuckDB database": rb".{8}DUCK.{0,8}\0",
    "an Access database": rb"\0\x01\0\0Standard (Jet|ACE) DB",
    "a netCDF or HDF5 file, such as a saved fit": rb"\x89HDF|CDF[\x01\x02\x05]",
    "a shapefile": rb"\0\0\x27\x0a",
    "a dBase table (.dbf)": rb"[\x03\x30\x83].[\x01-\x0c][\x01-\x1f].{0,28}\0",
    "an SPSS portable file (.por)": rb".{0,200}SPSS PORT FILE",
    "a SAS format catalogue": rb"\0{12}\xc2\xea\x81\x63",
    "a MATLAB file": rb"MATLAB \d\.\d MAT-file",
    "a NumPy array": rb"\x93NUMPY",
    "a Python pickle": rb"\x80[\x02-\x05]",
    "a PDF document": rb"%PDF-\d",
    "a picture": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a",
    "a JSON file": rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"[^"]*"\s*:|\s*\[\s*\[',
    "an HTML page": rb"(\xef\xbb\xbf)?\s*(?i:<!doctype html|<html|<table)",
    "an XML file": rb"(\xef\xbb\xbf)?\s*<\?xml",
    "a Git LFS pointer, and not the file itself": rb"version https://git-lfs",
}
_FORMATS = "CSV, Excel, ODS, Parquet, SPSS, Stata, SAS, .rds or .rda"
_HEAD = 100_000
_OF_R = {".rds", ".rda"}


def unpacked(path: Path, most: int = -1) -> tuple[bytes, bool]:
    """A file's bytes, unpacked if it is compressed in one of R's ways; and whether it is."""
    for opener in (gzip.open, bz2.open, lzma.open):
        with suppress(OSError, EOFError, lzma.LZMAError, zlib.error), opener(path) as file:
            return file.read(most), True
    with path.open("rb") as plain:
        if plain.read(4) == _ZSTANDARD:
            from pyarrow import input_stream

            with suppress(OSError), input_stream(path, compression="zstd") as file:
                return file.read(None if most < 0 else most), True
        plain.seek(0)
        return plain.read(most), False


def refuse_packed_r_file(path: Path, role: str) -> None:
    """R compresses its own files, so to unpack one is no remedy."""
    raw, packed = unpacked(path, _HEAD)
    known = _first(_READ, raw)
    if packed and known and _suffix(known) in _OF_R:
        refuse_other_format(raw, path, role, "a text table", packed)


def _suffix(description: str) -> str:
    return description[description.rindex("(") + 1 : -1]


def _first(formats: dict[str, bytes], raw: bytes) -> str | None:
    head = raw[:_HEAD] + raw[-_HEAD:]
    return next((name for name, sign in formats.items() if re.match(sign, head, re.DOTALL)), None)


def refuse_other_format(raw: bytes, path: Path, role: str, expected: str, packed: bool) -> None:
    """Refuse content that is plainly of another format than its name made us expect."""
    if known := _first(_READ, raw):
        suffix = _suffix(known)
        same = {".xlsm": ".xlsx", ".zsav": ".sav", ".pq": ".parquet", ".rdata": ".rda"}
        given = same.get(path.suffix.lower(), path.suffix.lower())
        if given != suffix and not {given, suffix} <= _OF_R:
            step = "Unpack it, and end" if packed and suffix not in _OF_R else "End"
            raise DataError(
                f"The {role} is not {expected}: it is {known}. {step} its name with {suffix}."
            )
    elif other := _first(_NOT_READ, raw):
        remedy = f"Save the table as {_FORMATS}"
        if "archive" in other or other in ("a bzip2 file", "an xz file", "a Zstandard file"):
            remedy = "Unpack it, and give the table inside"
        raise DataError(
            f"The {role} is not {expected}: it is {other}, a format that smallarea does not read. "
            f"{remedy}."
        )
