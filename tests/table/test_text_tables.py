"""Tables as loggers and agencies write them: read rightly, or with a word of the doubt."""
import random
from datetime import datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest

HOURS = {"start": "2024-01-01", "unit": "hours"}
UNTIMED = {"time": None}
ACROSS = {"across": True, "time": None, "values": None}


@pytest.mark.parametrize("text, window, keys, doubtful", [
    ("at,y\n2024-01-01 00:00,1\n2024-01-01 02:00,2\n", HOURS, {}, True),
    ("at,y\n2024-01-01 00:00,1\n2024-01-01 02:00,2\n", HOURS, {"every": 2}, False),
    ("at,y\n2024-01-01 01:00,1\n2024-01-01 02:00,2\n", HOURS, {}, True),
    ("at,y\n2024-01-01 01:00,1\n2024-01-01 02:00,2\n", HOURS, {"steps": [0, 1]}, False),
    ("day,at,y\n13/01/2024,09:00,1\n13/01/2024,09:02,2\n", {}, {}, True),
    ("y,at\n1,20240101\n2,20240103\n", {}, {}, True),
    ("Time (s),y\n0,1\n2,2\n", {}, {}, True),
    ("year,y\n1871,1\n1872,2\n", {}, {}, False),
    ("issued,T,id,y\n2024-01-01,5,12345678,1\n2024-01-01,9,23456789,2\n", {}, {}, False),
])
def test_times_that_the_job_does_not_use(read, text, window, keys, doubtful):
    rows = read(text, window, "name the column in time" if doubtful else None, time=None, **keys)
    assert [value for _, value in rows] == [1, 2]


@pytest.mark.parametrize("head, name, zone", [
    ('"Date, GMT-08:00",y', "Date, GMT-08:00", "GMT-08:00"),
    ("time (CET),y", "time (CET)", "CET"),
    ("local_time,y", "local_time", "local"),
    ("t (+01:00),y", "t (+01:00)", "+01:00"),
    ("# zone: Europe/Berlin\nt,y", "t", "Europe/Berlin"),
    ("t,y\nUTC +9,m", "t", "UTC +9"),
    ("t,y,tz_cd", "t", "EST"),
    ("# logged in Europe/Berlin\nt (UTC),y", "t (UTC)", None),
    ("t (0-23),y", "t (0-23)", None),
    ("t (GMT+00:00),y", "t (GMT+00:00)", None),
])
def test_a_zone_in_the_header(read, head, name, zone):
    tail = ",EST" if "tz_cd" in head else ""
    text = f"{head}\n2024-01-01 09:00,1{tail}\n"
    assert read(text, HOURS, zone and f'mentions "{zone}"', time=name) == [(9, 1)]
    assert read(text, HOURS, time=name, time_zone="-08:00") == [(17, 1)]
    assert read(text.replace("09:00", "09:00+02"), HOURS, time=name) == [(7, 1)]


@pytest.mark.parametrize("zone, start", [
    ("Europe/Berlin", "2024-03-30"), ("Europe/Berlin", "2023-10-28"),
    ("America/New_York", "2050-11-05"), ("Australia/Lord_Howe", "2024-04-06"),
    ("Asia/Kathmandu", "1985-12-31"), ("Japan", "2024-01-01")])
@pytest.mark.parametrize("minutes, newest_first", [(10, False), (30, False), (15, True)])
def test_named_zones_agree_with_python(run_job, zone, start, minutes, newest_first):
    origin = datetime.fromisoformat(start).replace(tzinfo=timezone.utc)
    counts = sorted(range(0, 48 * 60, minutes), reverse=newest_first)
    text = "".join(f"{(origin + timedelta(minutes=n)).astimezone(ZoneInfo(zone)):%F %R},{n}\n"
                   for n in counts)
    result = run_job({
        "model": {"type": "ode", "states": "x", "equations": {"x": "0"}},
        "window": {"start": start, "unit": "minutes", "dt": 60, "steps": 48},
        "background": {"mean": 0, "std": 1},
        "observations": {"file": "a", "time": "t", "values": "y", "time_zone": zone, "std": 1e9},
    }, files={"a": "t,y\n" + text}, env={"TZ": "Asia/Tokyo"})
    rows = result["observations"][0]
    assert rows["time"] == pytest.approx(rows["value"]) and sorted(rows["value"]) == sorted(counts)


def test_doubts_and_faults_of_zones(read, refuse):
    berlin, autumn = {"time_zone": "Europe/Berlin"}, {"start": "2023-10-29", "unit": "hours"}
    assert read("t,y\n2023-10-29 02:30,1\n", autumn, "show twice", **berlin) == [(0.5, 1)]
    assert read("t,y\n2023-10-29 02:00,1\n2023-10-29 02:00,2\n", autumn,
                **berlin) == [(0, 1), (1, 2)]
    assert read("t,y\n2023-10-29T02:30Z,1\n", autumn, time_format="%Y-%m-%dT%H:%MZ",
                **berlin) == [(2.5, 1)]
    assert read("t,y\n2018-11-04,1\n", {"start": "2018-11-04", "unit": "hours"},
                time_zone="America/Sao_Paulo") == [(3, 1)]
    assert "line 2, column 1" in refuse("t,y\n2024-03-31 02:30,1\n", HOURS, **berlin)
    assert "are not dates" in refuse("t,y\n1,1\n", HOURS, **berlin)
    for name in ["Europe/Berlim", "Europe", "CET+1", "/etc/localtime", "../UTC", "localtime", ""]:
        message = refuse("t,y\n2024-01-01,1\n", HOURS, time_zone=name)
        assert message.startswith("assimd: /observations/time_zone: ") and message.count("\n") == 1


@pytest.mark.parametrize("cell, number", [
    ("43s", 43), ("-3.5 *", -3.5), ("*7", 7), ("E 1e3", 1000), ("12.5 (e)", 12.5), ("4e", 4),
    ("8[1]", 8), ("+0050,5", 50), ("1,234", 1), ("200,1,N,0021", 200), ("6†", 6), ("2d", 2)])
def test_flags(read, cell, number):
    text = f't,y\n0,"{cell}"\n1,2.5\n'
    assert read(text, flags="keep") == [(0, number), (1, 2.5)]
    assert read(text, flags="drop") == [(1, 2.5)]


@pytest.mark.parametrize("cell", ["<x", "≥5", "12-15", "1.2.3", "3x10", "(4)", "1/2", "1,234.5s"])
def test_what_is_no_flag(refuse, cell):
    assert "line 2, column 2" in refuse(f't,y\n0,"{cell}"\n', flags="keep")


def test_codes_after_a_comma(read, refuse):
    assert read('t,y\n0,"+0050,5"\n', warns="quality code") == [(0, 50.5)]
    assert read('t,wind,y\n0,"200,1,N","10132,1"\n', warns="quality code") == [(0, 10132.1)]
    assert read('t,y\n0,"+0050,5"\n', decimal=",") == read('t,y\n0,"50,5"\n') == [(0, 50.5)]
    assert read('t,y\n0,"+9999,9"\n1,"+0001,5"\n', flags="keep", missing=9999) == [(1, 1)]
    assert read("t;y\n0;1,5s\n1;2,5\n", flags="keep", decimal=",") == [(0, 1.5), (1, 2.5)]
    assert read("t;y\n0;1,5\n", flags="keep", warns="set decimal") == [(0, 1)]
    assert read("t;y\n0;1s\n", flags="keep") == [(0, 1)]
    assert 'set flags to "keep"' in refuse("t,y\n0,43s\n")


def test_replace(read):
    rules = {"T": 0, "-": 0.25, "-1": 0.5}
    assert read("y\nT\n-\n-1.0\n3\n", time=None, replace=rules) == list(enumerate([0, .25, .5, 3]))


@pytest.mark.parametrize("values, mark", [
    ([40.1, 9999.9, 42], "9999.9"), ([1.2, 99.0, 2.5], "99"), ([280, 9.96921e36], "9.96921e36"),
    ([3, 1e20, 4], "1e20"), ([3, -32768], "-32768"), ([5, -8888, 6], "-8888"),
    ([999.9, 999.9], "999.9"), ([2, -99, 3, 99], "99"), ([-2e4, -999, 0], "-999"),
    ([40, 99, 95], None), ([1003, 999.9, 1010], None), ([1, 2, 9], None), ([99, 99], None),
    ([6e23, 2e24], None)])
def test_gap_marks(read, values, mark):
    text = "y\n" + "".join(f"{value}\n" for value in values)
    warns = mark and f": {mark} was read as a value"
    assert read(text, None, warns, time=None, std=1e40) == list(enumerate(values))


@pytest.mark.parametrize("mark", ["#", "%", "!", "//"])
def test_rows_that_look_like_comments(read, mark):
    text = f"{mark} a title\nid,t,y\nA,0,1\n{mark}2,1,2\nB,2,3\n"
    assert read(text, warns="line 4 was skipped as a comment") == [(0, 1), (2, 3)]
    assert read(text, comments=True) == [(0, 1), (2, 3)]
    assert read(text, comments=False) == [(0, 1), (1, 2), (2, 3)]
    assert read(f"id,t,y\nA,0,1\n{mark} moved, cleaned, checked\n") == [(0, 1)]


@pytest.mark.parametrize("text", [
    't,y,note\n0,1,a\n1,2,"\n2,3,"\n', 't,y,note\r\n0,1,a\r\n1,2,"\r\n2,3,"b, c"\r\n',
    't,note,y\n0,a,1\n1,",2\n2,",3\n', 'note t y\na 0 1\n" 1 2\n" 2 3\n',
    't;a;b;y;z\n0;a;b;1;7\n1;";";2;7\n2; " ;b;3;7\n', 't,note,y\n0,",",1\n1,"\na",2\n2,"",3\n'])
def test_ditto_marks_are_no_quotes(read, text):
    assert read(text) == [(0, 1), (1, 2), (2, 3)]


def test_ditto_marks_in_columns_that_are_used(read, refuse):
    assert "ditto mark" in refuse('t,y\n0,1\n1,"\n2,"\n')
    assert read('site,t,y\nA,0,1\n",1,2\n', None, "line 3", where={"site": "A"}) == [(0, 1)]


@pytest.mark.parametrize("text, warns", [
    ("y\n\n1\n2\n", "line 2 is empty"), ("y,z\n1,1\n,\n2,2\n", "line 3 is empty"),
    ("y z\n1 1\n\n2 2\n\n", "line 3 is empty"), ("y\n\nm3/s\n1\n2\n\n\n", None),
    ("id,y\na,1\nMean,2\n", 'line 3 was read as one more step, but its label "Mean"'),
    ("y,id\n1,\n2,Std. dev.\n", "summary"), ("kind,y\nmean,1\nmean,2\n", None),
    ("y\n# ---\n1\n#\n2\n", None)])
def test_rows_that_count_steps(read, text, warns):
    assert read(text, None, warns, **UNTIMED) == [(0, 1), (1, 2)]


def test_summaries_under_timed_rows_are_notes(read):
    assert read("t,y\n0,1\n1,3\nMean,2\nSD,1.4\n") == [(0, 1), (1, 3)]


@pytest.mark.parametrize("text, keys", [
    ("0,1.5\n2,3\n", {}), ("0;1,5\n2;3\n", {}), (" 0  1,5\n 2  3\n", {}), ("0, 1.5\n2, 3\n", {}),
    ("Logger 7\nt\ty\n# raw\n0\t1.5\n1\tNA\n2\t3\n", {}),
    ("0,1.5,101\n9,9,102,9,9\n7\n2,3,101\n", {"where": {"3": 101}}),
    ("2024-01-01 00:00 1.5\n2024-01-01 02:00 3\n", {"time": ["1", "2"], "values": "3"}),
    ("1,5\nNA\n3\n", {"time": None, "values": "1", "decimal": ","})])
def test_no_header(read, text, keys):
    assert read(text, HOURS, **{"header": False, "time": "1", "values": "2", **keys}) == [
        (0, 1.5), (2, 3)]


def test_faults_with_no_header(refuse):
    keys = {"header": False, "time": "1", "values": "2"}
    assert '"header": false' in refuse("0,1\n1,2\n")
    assert 'not "t"' in refuse("0,1\n", header=False)
    assert "with 3 columns" in refuse("0,1\n", **{**keys, "values": "3"})
    assert "line 2 has 3 cells" in refuse("0,1\n1,2,5\n", **keys)
    assert "line 1, column 2" in refuse("0,oops\n1,2\n", **keys)


@pytest.mark.parametrize("text, keys", [
    ("Cases\nsite,lat,1/1/24,1/2/24,1/3/24,total\nA,1,0,0,0,0\nB,2,5,,7,12\nSource: us\n",
     {"where": {"site": "B"}, "time_format": "%m/%d/%y"}),
    ("Cases in 2023 2024\nname;2024-01-03;note;2024-01-01\nB;7;x;5\n", {}),
    ("well\t0:00:00\t48:00:00\nA1\t5\t7\nA2\t1\t1\n", {"where": {"well": "A1"}}),
    ("id,sd,0,48\n7,1e9,5,7\n", {"where": {"id": 7}, "std": "sd"})])
def test_dates_across(read, text, keys):
    assert sorted(read(text, HOURS, **ACROSS, **keys)) == [(0, 5), (48, 7)]


def test_faults_across(read, refuse):
    text = "site,2024-01-01,2024-01-02\nA,1,x\nB,1,2\nB,3,4\nC,1,2\n"
    assert 'line 2, column 3 ("value"): "x"' in refuse(text, HOURS, where={"site": "A"}, **ACROSS)
    assert "line 3 and another on line 4" in refuse(text, HOURS, where={"site": "B"}, **ACROSS)
    assert "line 1, column 3" in refuse(text.replace("-02", "-32"), HOURS, where={"site": "C"},
                                        **ACROSS)
    assert read(text.replace("-02", "-o2"), HOURS, "column 3", where={"site": "C"},
                **ACROSS) == [(0, 1)]
    assert 'the nearest is "site"' in refuse(text, HOURS, where={"sight": "A"}, **ACROSS)
    assert "/values: " in refuse(text, HOURS, across=True, time=None)


@pytest.mark.parametrize("cells, keys, hours", [
    (["0:30:00", "32:30:00", "-1:00:00"], {}, [0.5, 32.5]),
    (['"1 day, 8:30:00"', "2 days 00:00:00", "2.01:00:01.8"], {}, [32.5, 48, 49.0005]),
    (["30:00", "1:30:00"], {"time_format": "%M:%S"}, [0.5, 1.5]),
    (["00:01.8"], {}, [0.0005]),
    (["0:30", "25:15"], {"warns": "hours and minutes"}, [0.5, 25.25]),
    (["23:00:00", "01:00:00"], {"warns": "times of day"}, [1, 23])])
def test_elapsed_times(read, cells, keys, hours):
    text = "t,y\n" + "".join(f"{cell},1\n" for cell in cells)
    for window in {"unit": "hours"}, HOURS:
        assert sorted(time for time, _ in read(text, window, **keys)) == hours


def test_doubts_and_faults_of_elapsed_times(read, refuse):
    assert '"unit"' in refuse("t,y\n1:00:00,1\n")
    assert "%M:%S" in refuse("t,y\n1:30,1\n", {"unit": "seconds"})
    assert "%M:%S" in refuse("t,y\n59:30,1\n1:00:30,1\n", {"unit": "hours"})
    assert "line 3" in refuse("t,y\n1:00:00,1\n1:60:00,1\n2:00:00,1\n", {"unit": "hours"})
    assert read("t,y\n09:30:00,1\n", {**HOURS, "start": "2024-01-01T09:00"}, "times of day")


@pytest.mark.parametrize("day, clock, form, hours", [
    ("20240124", "24", "%Y%m%d %H", 24), ("24.01.24", "24:00", "%d.%m.%y %H:%M", 24),
    ("2024-24", "2400", "%Y-%j %H%M", 24), ("2024-24", "100", "%Y-%j %H%M", 1),
    ("2024-24", "30", "%Y-%j %H%M", 0.5), ("2024-01-24", "24", None, 24),
    ("2024-01-24", "", None, 0), ("24/01/2024", "NA", "%d/%m/%Y %H:%M", 0)])
def test_times_of_day(read, day, clock, form, hours):
    assert read(f"d,c,y\n{day},{clock},1\n", {**HOURS, "start": "2024-01-24"},
                None if hours else "midnight", time=["d", "c"], time_format=form) == [(hours, 1)]


def test_what_is_no_time_of_day(refuse):
    assert "line 2" in refuse("t,y\n20240101 24:30,1\n", HOURS, time_format="%Y%m%d %H:%M")
    assert "line 2" in refuse("t,y\n2024-24-01 01,1\n", HOURS, time_format="%Y-%m-%d %H")
    assert "line 2" in refuse("a,b,c,y\n2024-01-01,,30,1\n", HOURS, time=["a", "b", "c"])
    assert "line 2" in refuse("a,b,c,y\n2024,1,,1\n", HOURS, time=["a", "b", "c"])


def test_a_spreadsheets_day_numbers(read, refuse):
    assert "day numbers" in refuse("t,y\n45292.5,1\n", HOURS)
    assert read("t,y\n45292,1\n", {**HOURS, "dt": 1000}, "day numbers") == [(45292, 1)]
    assert read("t,y\n0,1\n45292,1\n", {**HOURS, "dt": 1000}) == [(0, 1), (45292, 1)]


def test_where_takes_lists(read, refuse):
    draw = random.Random(3)
    rows = [(draw.choice(["A", "B", "AB"]), draw.randrange(4), t) for t in range(60)]
    text = "site,depth,t,y\n" + "".join(f"{s},{d},{t},{t}\n" for s, d, t in rows)
    wanted = [(t, t) for s, d, t in rows if s != "AB" and d % 2]
    assert read(text, where={"site": ["A", "B"], "depth": [1, 3]}) == wanted
    assert read(text, None, 'no row for "Z"', where={"site": ["AB", "Z"]})
    assert "an empty list" in refuse(text, where={"site": []})
