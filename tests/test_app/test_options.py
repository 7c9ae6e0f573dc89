"""Options are read from text and from Python's values alike, and are stored as they were given."""

import csv
import io
import json
import os
from pathlib import Path

import numpy as np
import pytest

from sparcom import InputError, settings
from sparcom._spreadsheet import csv_text
from sparcom.options import Options


@pytest.mark.parametrize(
    ("name", "given", "value", "text"),
    [
        ("frames", "10:", (10, None), "10:"),
        ("frames", " : 9:1", (None, 9), ":9"),
        ("frames", range(0, 9, 2), (0, 9, 2), "0:9:2"),
        ("roi", np.s_[2:9, :], ((2, 9), (None, None)), "2:9,:"),
        ("roi", np.array([[0, 4], [1, 5]]), ((0, 4), (1, 5)), "0:4,1:5"),
        ("channel", "1", 1, 1),
        ("channel", np.int64(1), 1, 1),
        ("channel", "1,", (1,), "1,"),
        ("channel", np.array([1]), (1,), "1,"),
        ("position", [2, 0], (2, 0), "2,0"),
        ("position", "all", "all", "all"),
        ("fwhm", [250, np.float32(300)], (250, 300), [250, 300]),
        ("factor", np.uint8(4), 4, 4),
        ("drift", np.False_, False, False),
        ("weights", Path("\udce9.onnx"), "\udce9.onnx", os.path.abspath("\udce9.onnx")),
    ],
)
def test_a_value_is_tidied_and_survives_being_stored(name, given, value, text):
    options = Options.of({name: given})
    assert getattr(options, name) == value
    stored = json.loads(json.dumps(settings.stored(options)))
    assert stored[name] == text
    assert settings.stored(Options.of(stored)) == stored


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("smooth", True, "a number from 0 to 100000 nm"),
        ("window", 9, "a whole number of at least 10"),
        ("anchor", "middle", "'first', 'mean' or 'last'"),
        ("frames", "1:2:0", "START:STOP"),
        ("frames", 5, "START:STOP"),
        ("frames", "-1:", "START:STOP"),
        ("roi", "0:8:2,:", "rows and then columns"),
        ("fwhm", True, "given a value"),
        ("wavelength", [600, 0.6], "a number from 100"),
        ("depth_range", "0:inf", "LOW:HIGH"),
        ("preparation", [3], "a list of functions"),
    ],
)
def test_a_refusal_says_what_is_expected(name, value, expected):
    with pytest.raises(InputError, match=f"^--{name.replace('_', '-')} must be {expected}"):
        Options.of({name: value})


def test_names_stay_text_in_a_spreadsheet_and_numbers_stay_numbers():
    rows = [
        ["=1+1", "-0.5"],
        ["-drift", "@a"],
        ["007", "--lam is"],
        ["2024-05-03", 'a,"b"\n'],
        ["a"],
    ]
    assert list(csv.reader(io.StringIO(csv_text(rows)))) == [
        ["'=1+1", "-0.5"],
        ["'-drift", "'@a"],
        ["'007", "'--lam is"],
        ["'2024-05-03", 'a,"b"\n'],
        ["a"],
    ]
