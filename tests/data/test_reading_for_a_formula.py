"""What depends on the names that a formula uses: units, dates, rows with a #, and the notes."""

import csv
import datetime
import io
import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from click.testing import CliRunner

import symopt
from symopt import SymoptError
from symopt.cli import symopt as cli
from symopt.data import load, read_array, read_options, stream_table

LINE = "y ~ a*t + b"
T, Y = [0, 1, 3, 4], [1, 3.1, 7, 9.1]
ROWS = "0,1\n1,3.1\n3,7\n4,9.1\n"
FITTED = pytest.approx({"a": 2.01, "b": 1.03})


def run(*words, **settings):
    return CliRunner().invoke(cli, words, catch_exceptions=False, **settings)


def rows_of(ran):
    return list(csv.DictReader(io.StringIO(ran.stdout)))


@pytest.mark.parametrize("header", ["t (s)", "t(s)", "t [m/s²]", "t / ms", "t/°C", "t in h"])
def test_a_name_finds_its_column_with_a_unit(saved, header):
    path = saved(f"{header},y (mV)\n{ROWS}")
    fit = symopt.fit(LINE, path)
    assert fit.values == FITTED and f"{header!r} as t" in fit.notes[0]
    assert fit.predict(path)[0] == pytest.approx(1.03)
    assert symopt.solve("sum((x - t)**2)", shapes={"x": ()}, data=path).x == pytest.approx([2])
    (first, *_) = rows_of(run("sweep", "(x - t - 5)**2", path))
    assert (first[header], float(first["x"])) == ("0", pytest.approx(5))


def test_a_name_with_another_meaning_keeps_it(saved):
    table = {"t": T, "y": Y, "a (m)": Y, "b[0]": T, "b/z": T, "u (s)": Y, "e (V)": T}
    assert symopt.fit("u = t*e/e; y ~ a*u + b", table, x0={"a": 1}).values == FITTED
    assert symopt.fit("y ~ a*`a (s)` + b", {"a (s)": T, "y": Y}).values == FITTED
    with pytest.raises(SymoptError, match=r"t may be any of the columns 't \(s\)', 't \(ms\)'"):
        symopt.fit(LINE, {"t (s)": T, "t (ms)": T, "y": Y})


def test_a_row_with_a_hash_is_data_unless_its_first_cell_must_be_a_number(saved):
    runs = saved("run,t,y\n#1,0,1\n2,1,3.1\n# 9,9,9\n3,3,7\n#4,4,9.1\n")
    fit = symopt.fit(LINE, runs)
    assert fit.values == FITTED
    assert "row 4: left out" in fit.notes[0] and "rows 2, 6: kept" in fit.notes[1]
    swept = rows_of(run("sweep", "(x - t)**2", runs))
    assert [row["run"] for row in swept] == ["#1", "2", "3", "#4"]
    for text, columns in ((f"t (s),y\n#9,9\n{ROWS}", None), (f"#9,9\n{ROWS}", "t,y")):
        fit = symopt.fit(LINE, saved(text), columns=columns)
        assert fit.values == FITTED and "left out, for the #" in fit.notes[-1]
    assert symopt.fit(LINE, saved("n,t,y,z\n#1,0,1\nb,1,3.1,c\nc,3,7\nd,4,9.1\n")).values == FITTED
    with pytest.raises(SymoptError, match="row 3, column y: 'oops'"):
        symopt.fit(LINE, saved("run,t,y\n1,0,1\n#2,1,oops\n3,3,7\n"))
    headless = saved("#1,0,1\n2,1,3.1\n3,3,7\n4,4,9.1\n")
    assert symopt.fit(LINE, headless, columns=",t,y").values == FITTED


@pytest.mark.parametrize(
    ("text", "is_doubtful"),
    [
        ("t;y\n0;1.250\n1;3.125\n", True),
        ("t\ty\n0\t1.000\n1\t987\n", True),
        ("t\ty\n0\t1.000\n1\t0.987\n", False),
        ("t;y\n0.5;1.250\n1;3.125\n", False),
        ("t,y\n0,1.000\n1,987\n", False),
    ],
)
def test_points_that_may_part_thousands_get_a_note(saved, text, is_doubtful):
    path, notes = saved(text), []
    assert read_array(path, notes=notes)[0, 1] < 2
    solved = symopt.solve("sum((x - y)**2)", data=path)
    for said in (notes, solved.notes, [run("sweep", "f(x) = (x - y)**2", path).stderr]):
        assert ("thousands separators" in "".join(said)) == is_doubtful


def test_rows_that_are_left_out_are_named(saved):
    assert "row 3: left out" in symopt.fit(LINE, saved("t,y\n5,11\n,\n" + ROWS)).notes[0]
    notes = []
    assert read_array(saved("1\n2\n\n3\n"), notes=notes).tolist() == [1, 2, 3]
    assert notes == ["t.csv, row 3 is empty, and was left out."]
    assert read_array(saved("1,2\n3,4\n,\n,\n")).shape == (2, 2)


DAY = (datetime.date(2024, 1, 13) - datetime.date(1970, 1, 1)).days


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["2024-01-13", "2024/2/1", "2024-02"], [DAY, DAY + 19, DAY + 19]),
        (["13/01/2024", "01/02/2024"], [DAY, DAY + 19]),
        (["1/13/24", "1/2/24 6:00 PM"], [DAY, DAY - 10.25]),
        (["01.02.2024", "02.02.2024 06:00"], [DAY + 19, DAY + 20.25]),
        (["13 Jan 2024", "February 1, 2024", "14-Jan-24"], [DAY, DAY + 19, DAY + 1]),
        (["2024-01-13T12:00:00Z", "2024-01-13 12:00:00.000+06:00"], [DAY + 0.5, DAY + 0.25]),
        (["00:00:30", "25:00:01.5", "1:30", "12:01 am", "01:30.5"], [30, 90001.5, 5400, 60, 90.5]),
    ],
)
def test_dates_count_in_days_and_times_in_seconds(saved, cells, expected):
    path = saved("t;y\n" + "".join(f"{cell};1\n" for cell in cells))
    for data in (load(path), load({"t": cells})):
        assert data["t"].tolist() == expected
        assert ("seconds" if expected[0] == 30 else "days") in data.using(["t"]).remarks[0]
    (chunk,) = stream_table(path)
    assert chunk.numbers(["t"])[0]["t"].tolist() == expected


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["03/04/2024", "05/04/2024"], "row 2, column t: '03/04/2024' is ambiguous"),
        (["13/01/24", "14/01/24"], "ambiguous"),
        (["13/01/2024", "01/14/2024"], "row 2"),
        (["2024-01-01", "2024-01-02", "2024-02-30"], "row 4, column t: '2024-02-30' is no date"),
        (["2024-01-01", "2024-01-02", "10:00:00"], "row 4.*unlike the rest"),
        (["2024-01-01", "2024-01-02", "45000"], "unlike the rest of its column"),
    ],
)
def test_doubtful_dates_are_refused(saved, cells, message):
    with pytest.raises(SymoptError, match=message):
        load(saved("t,y\n" + "".join(f"{cell},1\n" for cell in cells)))["t"]


def test_dates_in_frames_are_fitted_predicted_and_drawn():
    days = [datetime.date(2024, 1, 1 + k) for k in T]
    moments = pd.to_datetime([*days, None])
    frames = [
        pl.LazyFrame({"t": days, "y": Y}, strict=False),
        pd.DataFrame({"t": moments, "y": [*Y, 0]}),
        pd.DataFrame({"t": moments.tz_localize("UTC"), "y": [*Y, 0]}),
    ]
    for frame in frames:
        fit = symopt.fit("y ~ a*(t - min(t)) + b", frame, drop_missing=True)
        assert fit.values == FITTED and "days since 1970-01-01" in "".join(fit.notes)
    assert fit.predict([datetime.date(2024, 1, 11)]) == pytest.approx([21.13])
    figure = fit.plot()
    figure.draw_without_rendering()
    assert "2024" in figure.axes[1].xaxis.get_offset_text().get_text()
    spans = pd.to_timedelta(T, unit="s")
    assert symopt.fit(LINE, {"t": spans, "y": Y}).values == FITTED


def test_a_lazy_frame_serves_wherever_a_frame_does():
    frame = pl.LazyFrame({"a": [1.0, 2.0]})
    problem = symopt.compile("(x - a)**2", data={"a": 0.0}, backend="python")
    assert problem.solve_many(vary=frame)["x"] == pytest.approx([1, 2])
    assert load({"A": frame})["A"].tolist() == [[1], [2]]


def test_labels_that_look_the_same_are_one_group():
    labels = ["wild typé", "wild\xa0typé", "wild type\u0301", "wild typé\u200b "]
    fits = symopt.fit(LINE, {"g": labels, "t": T, "y": Y}, by="g")
    assert list(fits) == ["wild typé"] and fits["wild typé"].values == FITTED
    assert "look the same" in fits.warnings[0]


@pytest.mark.parametrize(
    ("encoding", "labels"),
    [
        ("cp1252", ["Crème", "Tromsø", "5 µm", "ação"]),
        ("cp1250", ["Łódź", "Kraków", "Gdańsk"]),
        ("cp1251", ["контроль", "опыт"]),
        ("cp1253", ["έλεγχος", "δείγμα"]),
        ("cp1254", ["İstanbul", "Diyarbakır", "Muğla"]),
        ("cp932", ["対照群", "実験"]),
        ("gbk", ["对照组", "实验组"]),
        ("cp949", ["대조군", "실험군"]),
        ("mac-roman", ["Müller", "Größe", "café"]),
    ],
)
def test_labels_in_legacy_code_pages(saved, encoding, labels):
    text = "g,y\n" + "a,1\n" * 20_000 + "".join(f"{label},1\n" for label in labels)
    path = saved(text.encode(encoding))
    detected, told = load(path), load(path, read_options(encoding=encoding))
    assert detected.labels("g")[20_000:] == told.labels("g")[20_000:] == labels
    assert "--encoding" in detected.notes[0] and not told.notes


def test_a_wrong_encoding_is_refused(saved):
    path = saved("é,y\n1,2\n".encode("cp1252"))
    for encoding, message in (("utf-8", "not utf-8 text"), ("hex", "Unknown encoding")):
        with pytest.raises(SymoptError, match=message):
            load(path, read_options(encoding=encoding))


def test_columns_name_a_table_or_replace_its_header(saved):
    for text in (ROWS, "time,signal\n" + ROWS, "Run 7\n" + ROWS):
        assert symopt.fit(LINE, saved(text), columns=["t", "y"]).values == FITTED
    assert load(saved("1,5\n2,25\n"), read_options("y"))["y"].tolist() == [1.5, 2.25]
    assert len(load(saved("2024-01-01\n2024-01-02\n"), read_options("t"))["t"]) == 2
    path = saved(ROWS)
    assert len(rows_of(run("sweep", "(x - t)**2", path, "--columns", "t,y"))) == 4
    solved = run("solve", "(x - sum(t))**2", "--data", path, "--columns", "t,y", "--json")
    assert json.loads(solved.stdout)["x"] == pytest.approx([8])
    assert "has 2 columns, but" in run("fit", LINE, path, "--columns", "t,y,z").stderr
    assert "--data" not in run("fit", LINE, path).stderr
    assert "--data A=t.csv" in run("solve", "(x - t)**2", "--data", path).stderr


def test_a_table_on_standard_input():
    fitted = run("fit", LINE, "-", "--json", input=("t,y\n" + ROWS).encode("utf-16"))
    assert json.loads(fitted.stdout)["values"] == FITTED
    swept = rows_of(run("sweep", "(x - t)**2", "-", input="t,y\n" + ROWS))
    assert [float(row["x"]) for row in swept] == pytest.approx(T)
    assert "both come from standard input" in run("fit", "-", "-").stderr


def test_a_total_under_a_long_table_spoils_only_its_row(saved):
    path = saved("n,a\n" + "r,1\n" * 20 + "Total,20\n")
    faults = [chunk.numbers(["a"])[1] for chunk in stream_table(path, 10)]
    assert faults[:2] == [{}, {}] and "row 22, column n: 'Total'" in faults[2][0]


def test_a_wide_table(saved):
    matrix = np.arange(40_000.0).reshape(2, -1)
    header = ",".join(f"c{j}" for j in range(20_000))
    np.savetxt("wide.csv", matrix, "%.1f", ",", header=header, comments="")
    np.testing.assert_array_equal(read_array("wide.csv"), matrix)
