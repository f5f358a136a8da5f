"""Each fault is refused with its JSON pointer and its cause, and the schema agrees where it can."""
import json

import pytest
from job_support import GONE, JOB_SCHEMA, LINEAR, RING, TANK, changed

S = "/observations/0"
K = "/model/parameters/k"
RAIN = "/model/inputs/rain"
DATED = {"start": "2024-01-01", "unit": "days", "steps": 3}

# job, changes, pointer (None for that of the first change), words of the cause
FAULTS_OF_FORM = [
    (LINEAR, {"/model_eror": {}}, None, 'nearest known key is "model_error"'),
    (LINEAR, {"/background": GONE}, None, "is required"),
    (LINEAR, {"/version": 2}, None, "version 1"),
    (LINEAR, {"/labels": {"a/b~": 1}}, "/labels/a~1b~0", "expected a string"),
    (LINEAR, {"/priority": 0.5}, None, "whole number"),
    (LINEAR, {"/timeout_seconds": 0}, None, "above 0"),
    (LINEAR, {"/window/dt": -1}, None, "above 0"),
    (LINEAR, {"/window/steps": "3"}, None, 'not the string "3"'),
    (LINEAR, {"/window/end": 1.5}, None, "not both"),
    (LINEAR, {"/window/unit": "years"}, None, "not one of"),
    (LINEAR, {S + "/time_zone": "UTC"}, None, 'it needs "file"'),
    (LINEAR, {"/window/start": "2024-01-01"}, "/window/unit", "dated window needs"),
    (LINEAR, {"/model/type": "lineal"}, None, 'nearest is "linear"'),
    (LINEAR, {"/model/substeps": 2}, None, "for the model linear"),
    (LINEAR, {"/model/matrix": GONE}, None, 'needs "matrix"'),
    (LINEAR, {"/model/matrix/1/0": None}, None, "not null"),
    (LINEAR, {"/model/matrix/1/0": "1"}, None, "expected a number"),
    (LINEAR, {"/model/states/0": {"name": "p", "spacing": 2}}, "/model/states/0/spacing", "field"),
    (LINEAR, {"/method": "4dvr"}, None, 'nearest is "4dvar"'),
    (LINEAR, {"/method": {"members": 9}}, "/method/members", "for the method 4dvar"),
    (LINEAR, {"/method": {"max_iterations": -1}}, "/method/max_iterations", "at least"),
    (LINEAR, {"/method": {"solver": 1}}, "/method/solver", '"direct"'),
    (LINEAR, {"/background/variance": 1}, None, "not both"),
    (LINEAR, {"/background/std/1": -1}, None, "at least 0"),
    (LINEAR, {"/model_error": {}}, None, "state the error"),
    (LINEAR, {S + "/matrix": [[1, 0]], S + "/of": "p"}, None, "not both"),
    (LINEAR, {S + "/every": 2, S + "/steps": [0, 1, 2, 3]}, None, "would be ignored"),
    (LINEAR, {S + "/steps": [0, 1, 2.5, 3]}, S + "/steps/2", "number of a step"),
    (LINEAR, {S + "/where": {"a": 1}}, None, 'needs "file"'),
    (LINEAR, {S + "/transform": "sqrt"}, None, "log"),
    (LINEAR, {"/output": {"std": "yes"}}, "/output/std", "true, false"),
    (LINEAR, {"/cycle": {}}, "/cycle/steps", "is required"),
    (RING, {"/background/correlation": {"type": "soar"}}, "/background/correlation/length", "req"),
    (RING, {"/model/parameters": {"forcin": 8}}, "/model/parameters/forcin", '"forcing"'),
    (TANK, {K: {"value": 1}}, None, '"estimate": true'),
    (TANK, {K: {"value": 1, "std": 1, "log_std": 1}}, K + "/log_std", "not both"),
    (TANK, {RAIN + "/interpolation": "cubic"}, None, '"hold", "linear"'),
]
FAULTS_OF_MEANING = [
    (LINEAR, {"/window": {"dt": 0.5, "end": 1.7}}, "/window/end", "at 1.5 and 2"),
    (LINEAR, {"/window": {"start": 1e18, "steps": 3}}, None, "told apart"),
    (LINEAR, {"/window": {**DATED, "start": "01/02/2024"}}, "/window/start", "ISO 8601"),
    (LINEAR, {"/model/matrix/1": [1]}, None, "expected 2 numbers, found 1"),
    (LINEAR, {"/model/states/1": "p"}, None, "repeated"),
    (LINEAR, {"/background/mean": GONE}, None, "is required"),
    (LINEAR, {"/background/mean": [1, 2, 3]}, None, "expected 2 numbers, found 3"),
    (LINEAR, {"/background/mean": {"p": 1}}, None, 'no entry for "v"'),
    (LINEAR, {"/background/std": {"p": 1, "V": 1}}, "/background/std/V", 'nearest is "v"'),
    (LINEAR, {"/background/correlation": {"type": "soar", "length": 1}}, None, "field"),
    (LINEAR, {"/background": {"ensemble": [[1, 2]]}}, "/background/ensemble", "two members"),
    (LINEAR, {"/background": {"from_job": "abc"}}, "/background/from_job", "assimd serve"),
    (LINEAR, {"/model_error": {"covariance": [[[1, 0], [0, 1]]] * 2}}, "/model_error/covariance",
     "each of the 3 steps"),
    (LINEAR, {"/model_error": {"covariance": [[[1, 0], [0, 1]]] * 2 + [[[1, 2], [2, 1]]]}},
     "/model_error/covariance/2", "definite"),
    (LINEAR, {S + "/values/0": [1]}, None, "expected 2 numbers, found 1"),
    (LINEAR, {S + "/values": [1, 2, 3]}, None, "rows of 2"),
    (LINEAR, {S + "/values": GONE}, None, "twin"),
    (LINEAR, {S + "/std/1": 0}, None, "above 0"),
    (LINEAR, {S + "/std": [[1, 1], [1, 1], [None, 1], [1, 1]]}, None, "at 1 is missing"),
    (LINEAR, {S + "/std": "sd"}, None, 'needs "file"'),
    (LINEAR, {S + "/covariance": [[1, 1], [1, 1]], S + "/std": GONE}, None, "positive definite"),
    (LINEAR, {S + "/covariance": [[1, 0.5], [0, 1]], S + "/std": GONE}, None, "symmetric"),
    (LINEAR, {S + "/time": [0, 1]}, None, "2 times for 4 rows"),
    (LINEAR, {S + "/time": [0, 0.5, "2024-01-01", 1]}, S + "/time/2", "starts at a date"),
    (LINEAR, {S + "/time": [0, 0.5, 0.7, 1]}, None, "snap"),
    (LINEAR, {S + "/of": ["p", "w"]}, S + "/of/1", "w"),
    (LINEAR, {"/observations": {"time": 0.1, "values": [1, 1], "std": 1}}, "/observations/time",
     "between two steps"),
    (LINEAR, {"/cycle": {"steps": 1, "shift": 2}}, "/cycle/shift", "leave observations out"),
    (LINEAR, {"/twin": {"spin_up": 5}}, "/twin/spin_up", 'needs "start"'),
    (RING, {"/twin": {"model": {"size": 7}}}, "/twin/model", "7 numbers"),
    (TANK, {"/twin": {"parameters": {"K": 1}}}, "/twin/parameters/K", 'nearest is "k"'),
    (TANK, {K: {"value": -1, "log_std": 1}}, K + "/value", "above 0"),
    (TANK, {K: {"value": 2, "std": 1, "max": 1}}, K + "/value", "between"),
    (TANK, {RAIN + "/values": [1, 2]}, None, "one value a step"),
    (TANK, {S + "/file": "absent.csv", S + "/values": "x"}, None, "No such file"),
    (TANK, {S + "/file": ".", S + "/values": "x"}, None, "not a regular file"),
]


@pytest.mark.parametrize("case", FAULTS_OF_FORM + FAULTS_OF_MEANING, ids=lambda c: next(iter(c[1])))
def test_fault_has_pointer_and_cause(refusal, case):
    base, changes, pointer, words = case
    job = changed(base, changes)
    first = refusal(job).splitlines()[0]
    assert first.startswith(f"assimd: {pointer or next(iter(changes))}") and words in first
    assert JOB_SCHEMA.is_valid(job) == (case in FAULTS_OF_MEANING)


@pytest.mark.parametrize("base, changes", [
    (LINEAR, {"/nmae": "x", "/method": "?", "/background/std": -1, "/model_error/std": "a",
              S + "/values/1": [1], S + "/values/3": [1, 2, 3], S + "/huber": 0}),
    (LINEAR, {"/window/dt": 0, "/model/size": 2, "/background/mean": [1], S + "/values/1": [1]}),
    (TANK, {"/window/steps": -1, K: "a", "/model/equations/x": "k*y", "/background/std": -1,
            S + "/std": 0}),
    (TANK, {RAIN + "/values": [1], K: {"value": 1}, S + "/of": "k*rain*y"}),
])
def test_every_fault_is_listed(refusal, base, changes):
    lines = refusal(changed(base, changes)).splitlines()
    assert sorted(line.split(": ")[1] for line in lines) == sorted(changes)


def test_the_list_is_capped(refusal):
    lines = refusal({**LINEAR, **{f"key{i}": 0 for i in range(5000)}}).splitlines()
    assert len(lines) == 51 and "more faults" in lines[-1]


@pytest.mark.parametrize("part, pointer", [
    ('"steps": 3', "/window/steps"), ('"k": 0.5', K), ('"x": "k*x + rain"', "/model/equations/x")])
def test_repeated_key(refusal, part, pointer):
    assert f"{pointer}: the key" in refusal(json.dumps(TANK).replace(part, f"{part}, {part}"))


@pytest.mark.parametrize("pointer", ["/window/dt", "/background/mean/1", S + "/values/2/0"])
@pytest.mark.parametrize("number", ["1e999", "9" * 400])
def test_overflowing_number(refusal, pointer, number):
    text = json.dumps(changed(LINEAR, {pointer: 777})).replace("777", number)
    assert refusal(text).startswith(f"assimd: {pointer}: ")


@pytest.mark.parametrize("text, message", [
    (b"", "line 1, column 1: the JSON ends too early"),
    (b'{"a": [1, 2,]}', "line 1, column 13: JSON allows no comma"),
    (b'{\r\n "a": 1\r\n "b": 2}', "line 3, column 2: expected a comma"),
    ('{"é": NaN}'.encode(), "line 1, column 7: expected a value; JSON has no NaN"),
    (b'{"a": [01]}', "column 9: a malformed number"),
    (b'{"a": [1.]}', "malformed number"),
    (b"{'a': 1}", "double quotes"),
    (b'{"a": 1} {}', "column 10: more text follows"),
    (b'{"a": 1}\0', "more text follows"),
    (b'{"a": "b\\u0000"}', "\\u0000"),
    (b'{"a": "\\ud800x"}', "surrogate"),
    (b'{"a": "C:\\data"}', "backslash"),
    (b'{"a": "\xc0\xaf"}', "UTF-8"),
    (b"[" * 100000, "limit of 64 levels"),
    (b"[1]", "expected an object"),
    (b'```json\n{"a": 1}\n```', "line 1, column 1: this is a Markdown fence"),
    (b'{"a": 1}\n```', "line 2, column 1: this is a Markdown fence"),
    (b'Here is the job:\n```json\n{}\n```', "text stands before a Markdown fence"),
    (b'// a tank\n{}', "line 1, column 1: JSON allows no comment"),
    (b'{"a": 1, # one\n}', "column 10: JSON allows no comment"),
    (b'{"a": [1 /* one */, 2]}', "column 10: JSON allows no comment"),
    (b'{"a": "\\#"}', "unknown escape"),
], ids=range(22))
def test_unreadable_text(refusal, text, message):
    assert message in refusal(text)


def test_messages_hold_no_control_characters(refusal):
    assert "/?[2J?x: unknown key" in refusal({**LINEAR, "\x1b[2J\nx": 1})


@pytest.mark.parametrize("job", [
    changed(RING, {"/model/size": 10**9}),
    changed(TANK, {"/model/states": [{"name": "x", "size": [10**12, 10**12]}]}),
    changed(RING, {"/window/steps": 10**11, "/twin": {}, S + "/values": GONE}),
    changed(RING, {"/window/steps": 10**12, "/model_error": {"std": 1}}),
], ids=["field", "overflowing field", "twin", "trajectory"])
def test_too_large_gives_the_figures(refusal, job):
    assert "MB of memory, and the limit is 21.0 MB" in refusal(job, "--memory", "20M")


@pytest.mark.parametrize("changes, status, words", [
    ({"/observations/0/time": [0, 1.25, 2, 3]}, 2, "time 2024-02-29T06:00:00Z (row 1) lies"),
    ({"/observations/0/time": [5, 6, 7, 8]}, 2, "from 2024-02-28 to 2024-03-02"),
    ({"/model/equations/x": "1/(t - 2)"}, 1, "(from time 2024-03-01)")])
def test_messages_give_dates_in_a_dated_window(refusal, changes, status, words):
    job = changed(TANK, {"/window/start": "2024-02-28", "/window/unit": "days", **changes})
    assert words in refusal(job, status=status)
