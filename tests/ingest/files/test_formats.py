import bz2
import gzip
import io
import lzma
import zipfile

import openpyxl
import pandas as pd
import pytest

from tests.support.files import FARM, HEADER, Read, day, expected, save, text, values_of
from windstream.errors import InputError
from windstream.ingest.files import read_frame, turbines_in_frame, unpacking
from windstream.ingest.files import text as text_files


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


def workbook(sheets):
    book, content = openpyxl.Workbook(write_only=True), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append([cell.replace(tzinfo=None) if hasattr(cell, "tzinfo") else cell for cell in row])
    book.save(content)
    return content.getvalue()


def frame():
    return pd.DataFrame(day(), columns=HEADER.split(","))


def one_turbine(name):
    return text(
        [(time, *values) for time, turbine, *values in day() if turbine == name], HEADER.replace("turbine,", "")
    )


SAVED = {
    "crlf and a byte-order mark": "\ufeff" + text().replace("\n", "\r\n"),
    "cr": text().replace("\n", "\r"),
    "no last newline": text().strip(),
    "empty rows": "\n\n" + text().replace("\n", "\n,,,,\n  \n\n"),
    "tabs": text(separator="\t"),
    "lined up with spaces": text(separator="   ", when="  %Y-%m-%d %H:%M"),
    "each row in quotes": "".join(f'"{line}"\n' for line in text().splitlines()),
    "units in the cells": text([(t, name, f"{kw * 1000} W", f"{ws}m/s", f"{wd}°") for t, name, kw, ws, wd in day()]),
    "bars": text(separator="|"),
    "spaces and quotes": "\n".join('"' + line.replace(",", '", "') + '"' for line in text().splitlines()),
    "trailing separators": text().replace("\n", ",\n").replace(",\n", "\n", 1),
    "sep line": "sep=;\n" + text(separator=";"),
    "titles": "Hill farm, monthly report\nExported,2024-01-05\n\n" + text(),
    "two rows of header": "Details,,Values,,\n" + text(header=f"{HEADER}\n,,[kW],[m/s],-"),
    "decimal commas": text(separator=";", number=lambda value: str(value).replace(".", ",")),
    "thousands": text(number=lambda value: f'"{value:,}"'),
    "thousands with points": text(separator=";", number=lambda v: f"{v:_}".replace(".", ",").replace("_", ".")),
    "three decimals": text(separator=";", number=lambda value: f"{value:.3f}".replace(".", ",")),
    "exponents": text(number=lambda value: f"{value:.6E}"),
    "notes over two lines": text([(*row, '"a, b\nc"') for row in day()], f"{HEADER},note"),
    "a stray quote": text([(*row, '"6 inch' if at == 5 else "") for at, row in enumerate(day())], f"{HEADER},note"),
    "utf-16": text().encode("utf-16"),
    "utf-16 with no mark": text().encode("utf-16-be"),
    "gzip": gzip.compress(text().encode()),
    "bzip2": bz2.compress(text().encode()),
    "xz": lzma.compress(text().encode()),
    "zip": zipped({"a/data.csv.gz": gzip.compress(text().encode()), "__MACOSX/._data.csv": b"\0\5\x16"}),
    "parquet": frame().to_parquet(),
    "parquet with an index": frame()
    .astype({"turbine": "category", "power_kw": "float32"})
    .set_index("time")
    .to_parquet(),
    "zipped parquet": zipped({"data.parquet": frame().to_parquet()}),
    "xlsx": workbook(
        {"Notes": [["Hill farm"]], "Data": [[], ["Report"], HEADER.split(","), (*day()[0], "a note"), *day()[1:]]}
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_gives_the_same_readings_however_it_was_saved(tmp_path, form):
    read = Read(save(tmp_path, SAVED[form]))
    assert (read.values, read.skipped) == (expected(), {})


def test_rows_are_whole_and_lines_are_counted_across_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(text_files, "MAX_LINE_CHARACTERS", 300)
    read = Read(save(tmp_path, SAVED["notes over two lines"] + "Total,,1\n"))
    assert read.values == expected()
    assert "'Total' on line 242" in read.text


def test_a_folder_or_an_archive_of_one_file_a_turbine_is_read_and_other_files_are_passed_over(tmp_path):
    files = {"Data_wtg_1_2023-10-28.csv": one_turbine("WTG01"), "WTG02/october.csv": one_turbine("WTG02")}
    files["alarms.csv"] = "time,message\n2023-10-28 18:00,Yawing\n"
    for name, content in files.items():
        save(tmp_path / "folder", content, name)
    for path in (tmp_path / "folder", save(tmp_path, zipped(files), "all.zip")):
        read = Read(path)
        assert read.values == expected()
        assert "alarms.csv has no column of power" in read.text


def test_a_workbook_may_have_a_sheet_for_each_turbine_with_dates_and_times_apart(tmp_path):
    sheets = {
        name: [["Date", "Time", "kW"], *([t.date(), t.time(), kw] for t, turbine, kw, *_ in day() if turbine == name)]
        for name in FARM.index
    }
    assert Read(save(tmp_path, workbook(sheets))).values == expected(signals=1)


def test_a_data_frame_is_read_long_or_wide():
    wide = frame().pivot(index="time", columns="turbine", values="power_kw").tz_convert("Asia/Shanghai")
    assert turbines_in_frame(frame()) == turbines_in_frame(wide) == ["WTG01", "WTG02"]
    assert values_of(read_frame(frame(), FARM)) == expected()
    assert values_of(read_frame(wide, FARM)) == expected(signals=1)


def test_a_last_row_that_is_cut_short_is_skipped(tmp_path):
    read = Read(save(tmp_path, text() + "2023-10-29T04:00:00Z,WTG01,79"))
    assert (read.values, list(read.skipped.values())) == (expected(), [1])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (text().removeprefix(HEADER), "has no header"),
        (HEADER, "a header but no readings"),
        (SAVED["gzip"][:-20], "damaged or cut short"),
        (SAVED["zip"][:-20], "damaged or cut short"),
        (SAVED["parquet"][:-20], "cannot be read as Parquet"),
        (zipped({"[Content_Types].xml": "<"}), "cannot be read as a workbook"),
        (b"\xd0\xcf\x11\xe0", "save it as xlsx"),
        (bytes(range(256)) * 8, "is not a table"),
        (text(number=lambda value: str(value).replace(".", ",")), "save it with semicolons"),
        (text() + "x" * (2**20 + 5), "line 122, is longer than the limit"),
        ("a," * 30_000, "limit of 20,000 columns"),
        (zipped({"a.zip": zipped({"b.zip": SAVED["zip"]})}), "archives 2 deep"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_a_file_that_cannot_be_read_is_refused_with_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        Read(save(tmp_path, content))


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped({"data.csv": content})])
def test_a_bomb_is_refused(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(unpacking, "FREE_UNPACKED_BYTES", 2**20)
    with pytest.raises(InputError, match="unpacks to more than 200 times its size"):
        Read(save(tmp_path, pack(text().encode() + b"\n" * 2**23)))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"gone\.csv does not exist"):
        Read(tmp_path / "gone.csv")
