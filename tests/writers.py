"""Save a frame in each format that is read, by a writer other than our reader's."""

import datetime
import io

import pandas as pd
import pyreadstat
import rdata
import xlwt


def write_rds(frame, path):
    """rdata writes text only from object columns, with None for NA."""
    texts = frame.select_dtypes("str")
    rdata.write_rds(path, frame.assign(**texts.astype(object).where(texts.notna(), None)))


def write_xls(frame, path):
    book = xlwt.Workbook()
    sheet, day = book.add_sheet("Data"), xlwt.easyxf(num_format_str="YYYY-MM-DD")
    for row, cells in enumerate([frame.columns, *frame.astype(object).to_numpy().tolist()]):
        for column, cell in enumerate(cells):
            if not pd.isna(cell):
                style = day if isinstance(cell, datetime.date) else xlwt.Style.default_style
                sheet.write(row, column, cell, style)
    book.save(str(path))


def write_xlsm(frame, path):
    """pandas refuses the extension for this writer; the format is that of .xlsx."""
    buffer = io.BytesIO()
    frame.to_excel(buffer, index=False, engine="xlsxwriter")
    path.write_bytes(buffer.getvalue())


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "tsv": lambda frame, path: frame.to_csv(path, index=False, sep="\t"),
    "csv.gz": lambda frame, path: frame.to_csv(path),
    "tsv.gz": lambda frame, path: frame.to_csv(path, index=False, sep="\t"),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, engine="xlsxwriter"),
    "xlsm": write_xlsm,
    "xls": write_xls,
    "ods": lambda frame, path: frame.to_excel(path, index=False, engine="odf"),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "sav": pyreadstat.write_sav,
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "xpt": pyreadstat.write_xport,
    "rds": write_rds,
}


def written(folder, frame, suffix, name="sample"):
    path = folder / f"{name}.{suffix}"
    WRITERS[suffix](frame, path)
    return path
