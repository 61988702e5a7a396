"""Tables with named columns, as spreadsheets save them."""

import io
import tracemalloc

import pytest

from pecal import FileFormatError
from pecal.files._internal import open_sheet

REQUIRED, OPTIONAL = {"serial": ("serial no",)}, {"gain": ()}
CLEAN = "serial,gain,remark\n00123,1.5,Müller\nEA 2,1234.5,\n"
ROWS = [("00123", 1.5, {"remark": "Müller"}), ("EA 2", 1234.5, {})]


def read(content):
    data = content.encode() if isinstance(content, str) else content
    with open_sheet(io.BytesIO(data), REQUIRED, OPTIONAL, name="t.csv") as sheet:
        return [
            (row.serial("serial"), row.number("gain"), row.others) for row in sheet
        ], sheet.notes


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("ü", "u\u0308"),
        CLEAN.replace("\n", "\r\n") + ",,\r\n\x1a",
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", " , "),
        CLEAN + CLEAN.splitlines()[0],
        f"```csv\n{CLEAN}```\n",
        "Serial,,\nDelivery 3, May\n\n" + CLEAN,
        "sep=;\nSerial No.;Gain [1e7];remark\n00123;1,5;Müller\nEA 2;1.234,5\n",
        'remark,gain,serial\n"Müller" ,"1.5","=""00123"""\n\n,"1,234.5",EA 2\n',
        "# serial gain\n".replace(" gain", "|gain|remark") + "'00123|1.5|Müller\nEA 2|1234.5",
    ],
)
def test_every_spelling_gives_the_same_rows(content):
    assert read(content) == (ROWS, [])


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (CLEAN.encode("cp1252"), "Windows-1252"),
        (CLEAN + "Total,1236,\n", "line 4: left out"),
        (CLEAN + "\nChecked by the vendor in May\n", "line 5: left out"),
        (CLEAN.replace("remark\n", "remark\n,(1e7),\n"), "line 2: left out"),
    ],
)
def test_what_is_assumed_or_left_out_is_noted(content, note):
    rows, (noted,) = read(content)
    assert rows == ROWS
    assert note in noted


def test_one_column_and_columns_between_spaces():
    assert [row[0] for row in read("Serial No\nEA 1\n\nEA 2\n")[0]] == ["EA 1", "EA 2"]
    assert read("serial  gain\n A   1.500\n")[0] == [("A", 1.5, {})]


@pytest.mark.parametrize(
    ("rows", "gain"), [("A;1.500\nB;2,5", 1500), ("A;1.500\nB;0.250", 1.5), ("A;1,500\nB;2,5", 1.5)]
)
def test_other_cells_settle_the_decimal_mark(rows, gain):
    assert read(f"serial;gain\n{rows}")[0][0][1] == gain


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "t.csv: is empty"),
        ("serial,gain\n", "no rows below"),
        ("tube,gain\nA,1\n", "the column 'serial'; line 1 holds 'tube', 'gain'"),
        ("serial,Serial\nA,B\n", "line 1: both"),
        ("serial;gain\nA;1.500\n", "line 2: .* decimals or thousands"),
        ('serial,gain\nA,"1,500"\n', "line 2: .* decimals or thousands"),
        ("title\nserial,gain\nA,1\nB,n/a\n", "line 4: gain is 'n/a'"),
        ("serial,gain\nA,1,5\n", "line 2: has more cells"),
        ("serial,gain\n1.23457E+11,1\n", "line 2: .* Format the column as text"),
        ('serial,gain,x\nA,1,"two\nlines"\n"B,2\nC,3\n', "line 4: a quotation mark"),
        (b"PK\3\4....", "Save the sheet as CSV"),
    ],
)
def test_a_fault_names_its_line(content, message):
    with pytest.raises(FileFormatError, match=message):
        read(content)


def test_memory_does_not_grow_with_the_rows(tmp_path):
    def peak(rows):
        path = tmp_path / "long.csv"
        path.write_text("serial,remark\n" + "".join(f"S{n},{'x' * 900}\n" for n in range(rows)))
        tracemalloc.start()
        with open_sheet(path, REQUIRED) as sheet:
            assert sum(1 for _ in sheet) == rows
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(12_000) < 1.5 * peak(3_000)
