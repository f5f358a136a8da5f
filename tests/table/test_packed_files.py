"""Workbooks as three libraries write them, gzip and GPX, and what they must not be able to do."""
import gzip
import io
import os
import subprocess
import zipfile
from datetime import date, datetime, time, timedelta

import odf.office
import odf.opendocument
import odf.table
import odf.text
import openpyxl
import pytest
import xlsxwriter

HOURS = {"start": "2024-02-28", "unit": "hours"}


def saved(save):
    out = io.BytesIO()
    save(out)
    return out.getvalue()


def by_openpyxl(sheets, **options):
    book = openpyxl.Workbook(**options)
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def by_xlsxwriter(sheets, **options):
    def save(out):
        with xlsxwriter.Workbook(out, options) as book:
            codes = {datetime: "d/m/yy h:mm", date: 14, time: "h:mm AM/PM", timedelta: "[h]:mm",
                     float: '[Red]0.0 "days"\\h;0.0E+0'}
            formats = {kind: book.add_format({"num_format": code}) for kind, code in codes.items()}
            for name, rows in sheets.items():
                sheet = book.add_worksheet(name)
                for i, row in enumerate(rows):
                    for j, cell in enumerate(row):
                        sheet.write(i, j, cell, formats.get(type(cell)))
    return saved(save)


def ods_cell(value, **more):
    if isinstance(value, time):
        value = timedelta(hours=value.hour, minutes=value.minute)
    if isinstance(value, timedelta):
        more.update(valuetype="time", timevalue=f"PT{value.total_seconds() // 60:.0f}M00S")
    elif isinstance(value, date):
        more.update(valuetype="date", datevalue=value.isoformat())
    elif isinstance(value, (int, float)):
        more.update(valuetype="float", value=value)
    elif value and value[0] == "=":
        return odf.table.TableCell(formula=value)
    cell = odf.table.TableCell(**more)
    note = odf.office.Annotation()
    note.addElement(odf.text.P(text="a note"))
    cell.addElement(note)
    for line in [] if value is None else value.split("\n") if isinstance(value, str) else ["9"]:
        cell.addElement(odf.text.P(text=line))
    return cell


def by_odfpy(sheets, repeats=1):
    book = odf.opendocument.OpenDocumentSpreadsheet()
    for name, rows in sheets.items():
        table = odf.table.Table(name=name)
        for i, row in enumerate(rows):
            line = odf.table.TableRow(numberrowsrepeated=repeats if i else 1)
            for value in row:
                line.addElement(ods_cell(value, numbercolumnsrepeated=repeats if i else 1))
            line.addElement(ods_cell(None, numbercolumnsrepeated=16000))
            table.addElement(line)
        table.addElement(odf.table.TableRow(numberrowsrepeated=1000000))
        book.spreadsheet.addElement(table)
    return saved(book.write)


WRITERS = {"openpyxl": by_openpyxl, "xlsxwriter": by_xlsxwriter, "odfpy": by_odfpy,
           "iso": lambda sheets: by_openpyxl(sheets, iso_dates=True),
           "1904": lambda sheets: by_xlsxwriter(sheets, date_1904=True)}


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_cells_of_every_type(read, write):
    book = write({"Data": [
        ["Gauge 7"], [], [None, "t", "day", "clock", "run", 'level "a"\n(m)', "typed"],
        [None, datetime(2024, 2, 28, 9, 30), date(2024, 2, 28), time(9, 30),
         timedelta(hours=9.5), 1.234, 1.234, None, "aside"],
        [None, datetime(2024, 2, 29, 1), date(2024, 2, 29), time(1), timedelta(hours=25)],
        [None, datetime(2024, 3, 1), date(2024, 3, 1), time(0), timedelta(hours=48), -2e-7, "2,5"],
        [None, "Source: the river board"]]})
    for keys in [{}, {"time": ["day", "clock"]}, {"time": "run"}, {"decimal": ","},
                 {"time_format": "%d/%m/%Y %H:%M"}]:
        assert read(book, HOURS, values='level "a" (m)', **keys) == [(9.5, 1.234), (48, -2e-7)]
    assert read(book, HOURS, header=False, time="2", values="6") == [(9.5, 1.234), (48, -2e-7)]


@pytest.mark.parametrize("write", [by_openpyxl, by_xlsxwriter, by_odfpy])
def test_sheets(read, refuse, write):
    book = write({"About": [["t", "is the time"]], "Empty": [], "Raw": [["t", "y"], [0, 1]],
                  "Checked": [["t", "y"], [0, 2]], "Wide": [["id", 1, 2], ["a", 3, 4]],
                  "Bad": [["t", "y", "z", "w"], [], [0, "=1+1", 1.234, "x"], [1, 1, "2,5"]]})
    assert read(book) == [(0, 1)]
    assert read(book, sheet="checked") == [(0, 2)]
    assert read(book, sheet="Wide", across=True, time=None, values=None) == [(1, 3), (2, 4)]
    assert 'sheet "Bad", line 3, column 2 ("y"): "=formula' in refuse(book, sheet="Bad")
    assert "decimal mark" in refuse(book, values="z")
    assert 'no sheet "Row"; its sheets are "About", "Empty", "Raw"' in refuse(book, sheet="Row")
    assert 'has no column "yy"' in refuse(book, values="yy")
    assert "not a workbook" in refuse("t,y\n0,1\n", sheet="Raw")


def test_repeated_and_merged_cells(read):
    assert read(by_odfpy({"A": [["a", "y"], [5], [6]]}, repeats=2), time=None) == list(
        enumerate([5, 5, 6, 6]))
    book = openpyxl.load_workbook(io.BytesIO(
        by_openpyxl({"A": [["site", "t", "y"], ["a", 0, 1], ["a", 1, 2]]})))
    book.active.merge_cells("A2:A3")
    assert read(saved(book.save), None, "merged cell", where={"site": "a"}) == [(0, 1)]


def zipped(parts):
    def save(out):
        with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in parts.items():
                archive.writestr(name, content)
    return saved(save)


def track(points, head=""):
    return f'{head}<g:gpx xmlns:g="urn:x"><g:trk><g:trkseg>{points}</g:trkseg></g:trk></g:gpx>'


POINTS = ('<g:trkpt lat="1.125" lon="-2"><g:time>2024-02-28T01:00:00Z</g:time><g:ele> 7 </g:ele>'
          '<g:name>é</g:name></g:trkpt><g:wpt lat="9" lon="9"/><g:trkpt lon="4" lat="3">'
          '<g:extensions><ele>9</ele></g:extensions>'
          '<g:time>2024-02-28T03:00:00+01:00</g:time></g:trkpt>')


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_gpx(read, encoding):
    content = track(POINTS, f'<?xml version="1.0" encoding="{encoding}"?>').encode(encoding)
    rows = [read(content, HOURS, time="time", values=name) for name in ["lat", "lon", "ele"]]
    assert rows == [[(1, 1.125), (2, 3)], [(1, -2), (2, 4)], [(1, 7)]]


def test_gzip(read, refuse):
    rows = "".join(f"{i % 200},{i}\n" for i in range(30000)).encode()
    packed = gzip.compress(b"t,y\n") + gzip.compress(rows) + bytes(100)
    assert read(packed) == read(b"t,y\n" + rows)
    assert read(gzip.compress(track(POINTS).encode()), HOURS, time="time", values="ele") == [(1, 7)]
    for damaged in [packed[:-104], packed[:5000], packed[:-106] + b"\1" + packed[-105:]]:
        assert "/observations/file: data: the gzipped data is damaged" in refuse(damaged)


def test_no_entity_is_loaded(refuse, tmp_path):
    (tmp_path / "secret").write_text("12345")
    head = f'<!DOCTYPE gpx [<!ENTITY a SYSTEM "{(tmp_path / "secret").as_uri()}">]>'
    for content in [track(POINTS.replace(" 7 ", "&a;"), head),
                    zipped({"content.xml": head + "<spreadsheet>&a;</spreadsheet>"})]:
        assert "has a DOCTYPE" in refuse(content, HOURS, time="time", values="ele")


ROW = '<spreadsheet><table><table-row number-rows-repeated="{}"><table-cell ' \
      'number-columns-repeated="{}"><p>1</p></table-cell></table-row></table></spreadsheet>'


@pytest.mark.parametrize("make, words", [
    (lambda: gzip.compress(bytes(1 << 20)) * 30, "more than the memory limit of 21 MB"),
    (lambda: zipped({"content.xml": " " * 22000000}), "more than the memory limit of 21 MB"),
    (lambda: zipped({"content.xml": ROW.format(10**7, 10**4)}), "limit"),
    (lambda: zipped({"content.xml": ROW.format(1, 10**19)}), "beyond the sheet"),
    (lambda: zipped({"content.xml": "<a>" * 1000000}), "past the limit of 8 MB"),
    (lambda: zipped({"content.xml": "<a><b></a>"}), "content.xml is damaged on line 1"),
    (lambda: by_openpyxl({"A": [["t", "y"]]})[:-30], "damaged or cut short"),
    (lambda: zipped({"a.csv": "t,y\n0,1\n"}), "no .xlsx or .ods workbook"),
    (lambda: track(""), "no track points"),
    (lambda: track(POINTS)[:-3], "the track is damaged"),
    (lambda: zipped(dict.fromkeys(map(str, range(10001)), "")), "limit of 10000 parts"),
], ids=range(11))
def test_faults(refuse, make, words):
    assert words in refuse(make(), None, "--memory", "20M")


def test_the_stated_limit(refuse):
    archive = bytearray(zipped({"content.xml": "<a/>"}))
    size_at = archive.rindex(b"PK\1\2") + 24
    archive[size_at:size_at + 4] = (10**9 + 1).to_bytes(4, "little")
    assert "more than the limit of 1000 MB" in refuse(bytes(archive), None, "--memory", "2G")


def test_a_library_is_needed_only_by_its_files(read, refuse, tmp_path, monkeypatch):
    for name in ["libzip.so.4", "libzip.so.5"]:
        subprocess.run(["cc", "-shared", "-x", "c", os.devnull, "-o", tmp_path / name], check=True)
    monkeypatch.setenv("LD_LIBRARY_PATH", str(tmp_path))
    assert read("t,y\n0,1\n") == [(0, 1)]
    assert "needs libzip.so.4" in refuse(by_openpyxl({"A": [["t", "y"], [0, 1]]}))
