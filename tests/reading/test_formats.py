"""Containers, encodings and size limits."""

import bz2
import gzip
import io
import json
import lzma
import tracemalloc
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from qdecast import limits
from qdecast.errors import QdecastError
from qdecast.reading import cells
from qdecast.reading.read import read_table
from qdecast.reading.sources import files

TEXT = b"ds,y\n2020-01-13,1.5\n2020-01-14,2.125\n"
EXPECTED = "2020-01-13=1.5, 2020-01-14=2.125"
FRAME = pd.DataFrame({"ds": pd.date_range("2020-01-13", periods=2), "y": [1.5, 2.125]})


def written(write, **options):
    buffer = io.BytesIO()
    write(buffer, **options)
    return buffer.getvalue()


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(f"{name}.txt", content)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


CONTAINERS = {
    "gzip": lambda: gzip.compress(TEXT),
    "bzip2": lambda: bz2.compress(TEXT),
    "xz": lambda: lzma.compress(TEXT),
    "zip": lambda: zipped(about="Station 7", data=TEXT),
    "xlsx": lambda: written(FRAME.to_excel, engine="openpyxl", startrow=2, startcol=1),
    "ods": lambda: written(FRAME.to_excel, engine="odf", index=False),
    "parquet": lambda: written(FRAME.to_parquet),
    "parquet index": lambda: written(FRAME.set_index("ds").rename_axis(None).to_parquet),
    "parquet periods": lambda: written(FRAME.set_index("ds").to_period("D").to_parquet),
    **{
        f"json {orient}": lambda orient=orient: FRAME.to_json(orient=orient, date_format="iso")
        for orient in ("records", "columns", "index", "split", "table", "values")
    },
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_containers_are_known_by_content(name, read, rows):
    assert rows(read(CONTAINERS[name]())) == EXPECTED


@pytest.mark.parametrize("name", ["gzip", "bzip2", "xz", "zip", "xlsx", "parquet"])
def test_file_cut_short(name, read):
    with pytest.raises(QdecastError, match="again"):
        read(CONTAINERS[name]()[:-12])


def test_standard_input(monkeypatch, rows):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(TEXT))))
    assert rows(read_table("-")) == EXPECTED


@pytest.mark.parametrize("file", [io.BytesIO(gzip.compress(TEXT)), io.StringIO(TEXT.decode())])
def test_open_file(file, rows):
    assert rows(read_table(file)) == EXPECTED
    assert not file.closed


def test_folder(tmp_path):
    with pytest.raises(QdecastError, match="This is a folder"):
        read_table(tmp_path)


def test_absent_file(tmp_path):
    with pytest.raises(QdecastError, match=r"nothing\.csv: Cannot read"):
        read_table(tmp_path / "nothing.csv")


def test_parquet_keeps_its_zone(read):
    times = pd.date_range("2022-10-30", periods=5, freq="h", tz="Europe/Madrid")
    table = read(written(pd.DataFrame({"ds": times, "y": 1.0}).to_parquet))
    assert (table.ds.tolist(), str(table.ds.dt.tz)) == (times.tolist(), "Europe/Madrid")


def test_sheets(read, notices):
    data = written(workbook(Cover=[["Read me"]], A=[["y"], [1], [2]], B=[["y"], [3], [4]]).save)
    assert read(data).y.tolist() == [1, 2]
    assert "--sheet" in notices()
    assert read(data, sheet="b").y.tolist() == read(data, sheet=3).y.tolist() == [3, 4]
    with pytest.raises(QdecastError, match=r"--sheet.*Cover"):
        read(data, sheet="C")


def test_true_numbers_beside_numbers_typed_as_text(read):
    data = written(workbook(A=[["y"], [1.234], ["2,5"], [3]]).save)
    assert read(data).y.tolist() == [1.234, 2.5, 3]


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *((e, "Größe °C") for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32-le", "cp1252")),
        ("cp1251", "Средняя температура воздуха"),
        ("cp932", "東京の平均気温と降水量の合計"),
    ],
)
def test_encodings(read, encoding, name):
    assert read(f"ds,{name}\r\n1,2\r\n2,3\r\n".encode(encoding)).unique_id[0] == name


def test_one_legacy_byte_does_not_spoil_utf8(read):
    text = "unique_id,y\n" + "Zürich,1\n" * 9
    assert set(read(text.encode() + "Zürich,2\n".encode("cp1252")).unique_id) == {"Zürich"}


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda data: zipped(data=data)])
def test_oversized_content_is_refused_without_being_held(pack, read, monkeypatch):
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 40 << 20)
    data = pack(bytes(41 << 20))
    tracemalloc.start()
    with pytest.raises(QdecastError, match="limit of 40 MiB"):
        read(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 << 20


def test_too_many_cells(read, monkeypatch):
    monkeypatch.setattr(cells, "MAX_TABLE_ROWS", 1000)
    with pytest.raises(QdecastError, match="limit of 1,000"):
        read("1,2\n" * 600)


def test_too_many_undated_rows_are_refused_before_they_are_split(read, monkeypatch):
    monkeypatch.setattr("qdecast.reading.sources.splitting.MAX_SERIES_ROWS", 100)
    monkeypatch.setattr("qdecast.series.grid.MAX_SERIES_ROWS", 100)
    text = "# note\ny\n" + "1.5\n" * 101
    with pytest.raises(QdecastError, match=r"101 rows .*\(--skip\)\.$"):
        read(text)
    assert len(read(text, skip=3)) == 100


def test_stray_cell_in_the_far_corner_of_a_sheet(read):
    book = workbook(A=[["y"], [1], [2]])
    book["A"]["XFD1048576"] = 1
    with pytest.raises(QdecastError, match="cells, more than the limit"):
        read(written(book.save))


@pytest.mark.parametrize("year", ["2025", "2204", "0024"])
def test_mistyped_year_in_minute_data(read, year):
    times = list(pd.date_range("2024-01-01", periods=500, freq="min").astype(str))
    times[250] = year + times[250][4:]
    with pytest.raises(QdecastError, match=f"jump from.*{year}-01-01 04:10.*mistyped"):
        read(pd.DataFrame({"ds": times, "y": 1}).to_csv(index=False))


def test_the_manual_states_every_limit():
    manual = (Path(__file__).parents[2] / "docs" / "data.md").read_text("utf-8")
    stated = {name: value for name, value in vars(limits).items() if name.startswith("MAX_")}
    assert f"| {stated.pop('MAX_FILE_BYTES') >> 30} GiB " in manual
    assert not [name for name, value in stated.items() if f"| {value:,} " not in manual]


@pytest.mark.parametrize("top", ["", "100,NEM12,202405200000,A,B\n"])
def test_nem12(read, top):
    def day(date, count, quality="A"):
        return (
            f"300,{date},{','.join(f'{n}.5' for n in range(count))},{quality},,,20240520000000,\n"
        )

    table = read(
        f"{top}200,M1,E1B1,1,E1,,1,kWh,30,\n{day(20240501, 48, 'V')}400,1,2,A,,\n400,3,4,N,,\n"
        f"{day(20240502, 48)}200,M1,E1B1,2,B1,,1,kWh,15,\n{day(20240501, 96)}900\n"
    )
    assert table.groupby("unique_id").y.count().to_dict() == {"M1/E1": 94, "M1/B1": 96}
    assert table.iloc[-1].tolist() == ["M1/B1", pd.Timestamp("2024-05-01 23:45"), 95.5]
    assert table.y[:5].isna().tolist() == [False, False, True, True, False]


def test_a_hidden_sheet_is_read_only_on_request(read):
    file = io.BytesIO()
    with pd.ExcelWriter(file, engine="openpyxl") as book:
        for name, count in (("lookup", 90), ("sales", 4)):
            pd.DataFrame({"ds": range(count), "y": 1.5}).to_excel(
                book, sheet_name=name, index=False
            )
        book.book["lookup"].sheet_state, book.book.active = "hidden", 1
    assert (len(read(file.getvalue())), len(read(file.getvalue(), sheet="lookup"))) == (4, 90)


def test_parquet_with_bytes_and_with_numbers_as_text(read, rows, notices):
    table = pd.DataFrame({"ds": [1, 2] * 2, "y": 1.234, "text": "1,5", "shape": b"\xff" * 30})
    content = table.assign(
        site=[b"a", b"a", b"b", b"b"], key=[b"\xfe"] * 2 + [b"\xff"] * 2
    ).to_parquet()
    assert rows(read(content, id="site", decimal=",")) == "a: 1=1.234, 2=1.234; b: 1=1.234, 2=1.234"
    assert (
        rows(read(content, id="key", value="text", decimal=","))
        == "fe: 1=1.5, 2=1.5; ff: 1=1.5, 2=1.5"
    )
    assert "raw bytes: shape" in notices()


def test_parts_of_a_json_document_with_equal_labels_are_one_series(read, rows):
    parts = [
        {"metric": {"name": "load", "host": host}, "values": [[t, "5"], [t + 1, "7"]]}
        for host, t in (("a", 0), ("b", 0), ("a", 2))
    ]
    assert rows(read(json.dumps({"result": parts}))) == "a: 0=5, 1=7, 2=5, 3=7; b: 0=5, 1=7"
