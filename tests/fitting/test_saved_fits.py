"""Saving, loading and `symopt predict`."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from pytest import approx

import symopt
from symopt.cli import symopt as command
from symopt.present.strict_json import to_json

# Files that format version 1 wrote. They must load for ever, so never write them again.
VERSION_1 = Path(__file__).parent / "saved"

T = np.tile([1.0, 2, 3, 4, 5, 6], 2)
DATA = {"t": T, "g": ["=a"] * 6 + ["β"] * 6, "y": [3, 4, 8, 9, 9, 14, 1, 3, 2, 6, 5, 8]}
DATA["day"] = [f"2021-05-{int(t):02}" for t in T]
NEW = {"t": [2.5, 9], "g": ["β", "=a"], "day": ["2021-05-09", "2021-06-01"], "y": [1, 2]}
FITS = {
    "across rows": ("k = 2*b; y ~ a + b*(t - mean(t))*c", {"fixed": {"c": 2}, "sigma": 0.5}),
    "dates": ("y ~ a*exp(b*(day - min(day)))", {"loss": "huber"}),
    "labels": ("y ~ Poisson(a[g]*t**p)", {"bounds": {"p": (0, 0.8)}}),
    "arrays": ("y ~ sum(b[i]*t**i for i in range(3))", {"constraints": {"c": "sum(b) == 2"}}),
    "redundant": ("y ~ a*b*t", {}),
    "offsets": ("y ~ a*t + b", {"sigma": "t", "sigma_x": {"t": 0.3}}),
    "implicit": ("0 ~ a*t + b - y", {}),
    "groups": ("y ~ a*t + b", {"by": "g"}),
}


def run(*words):
    return CliRunner().invoke(command, list(map(str, words)), catch_exceptions=False)


@pytest.mark.parametrize("name", FITS)
def test_a_loaded_fit_says_what_the_saved_one_did(name, tmp_path):
    model, settings = FITS[name]
    fit = symopt.fit(model, DATA, backend="python", **settings)
    fit.save(tmp_path / "fit.json")
    loaded = symopt.load(tmp_path / "fit.json")
    assert np.array_equal(loaded.predict(NEW), fit.predict(NEW))
    assert np.array(loaded.band(NEW, 0.9)) == approx(np.array(fit.band(NEW, 0.9)), rel=1e-12)
    assert str(loaded) == str(fit)
    assert json.loads(to_json(loaded.to_dict())).keys() == fit.to_dict().keys()


def test_a_loaded_fit_keeps_its_multipliers(tmp_path):
    """With b held at 1 and a at 0.5, the rates are slopes of the sum of squares."""
    settings = {"constraints": "a + b == 1.5", "bounds": {"b": (1, None)}, "backend": "python"}
    data = {"t": T, "y": 2 * T}
    symopt.fit("y ~ a*t + b", data, **settings).save(tmp_path / "first.json")
    loaded = symopt.load(tmp_path / "first.json")
    residuals = 0.5 * T + 1 - data["y"]
    assert loaded.multipliers[0] == approx(2 * residuals @ T)
    assert loaded.bound_multipliers["b"] == approx(2 * residuals @ (1 - T))
    assert loaded.problem.solve(loaded).x == approx([0.5, 1])
    loaded.save(tmp_path / "second.json")
    assert (tmp_path / "second.json").read_text() == (tmp_path / "first.json").read_text()


def test_files_of_version_1_load():
    """The right values are those of linear least squares, from numpy."""
    design = np.c_[np.repeat(np.eye(2), 6, axis=0), T - 3.5]
    x, (rss,), *_ = np.linalg.lstsq(design, DATA["y"])
    new = np.array([[0, 1, -1], [1, 0, 5.5]])
    errors = np.sqrt(np.diag(new @ np.linalg.inv(design.T @ design) @ new.T) * rss / 9)
    fit = symopt.load(VERSION_1 / "version_1.json")
    assert fit.success and fit.labels == {"g": ["=a", "β"]}
    assert fit.predict(NEW | {"day": ["2021-05-02 12:00", "2021-05-09"]}) == approx(new @ x)
    assert fit.band(NEW | {"day": [18749.5, 18756]})[1] == approx(new @ x + 2.2621571628 * errors)
    assert fit.derived["weekly"].value == approx(7 * x[2])
    groups = symopt.load(VERSION_1 / "version_1_groups.json")
    assert groups.predict(NEW) == approx([2.5 * 25 / 21, 9 * 47 / 21])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text[:200], "not whole JSON"),
        (lambda text: "[" * 100_000, "not whole JSON"),
        (lambda text: "[1]", "no saved fit"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "version 2, from a newer"),
        (lambda text: text.replace("14.0", "15.0"), "checksum"),
        (lambda text: text.replace('"checksum"', '"other"'), "checksum"),
        (lambda text: text.replace("weekly =", "__import__('os'); w ="), "checksum"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(change, cause, tmp_path):
    (tmp_path / "fit.json").write_text(change((VERSION_1 / "version_1.json").read_text()))
    with pytest.raises(symopt.SymoptError, match=cause):
        symopt.load(tmp_path / "fit.json")


def test_another_layout_of_the_same_json_loads(tmp_path):
    content = json.loads((VERSION_1 / "version_1.json").read_text().replace("14.0", "14"))
    text = json.dumps(content, indent=1, sort_keys=True, ensure_ascii=False)
    (tmp_path / "fit.json").write_text(text, "utf-16")
    assert symopt.load(tmp_path / "fit.json").predict() == approx(
        symopt.load(VERSION_1 / "version_1.json").predict()
    )


def test_saving_over_a_private_file_keeps_it_private(tmp_path):
    path = tmp_path / "fit.json"
    path.touch(0o600)
    before = path.stat().st_mode
    symopt.load(VERSION_1 / "version_1.json").save(path)
    assert path.stat().st_mode == before and symopt.load(path).success


def test_the_commands_save_and_predict(tmp_path):
    table, saved, new = (tmp_path / name for name in ("t.csv", "fit.json", "new.csv"))
    rows = zip(DATA["t"], DATA["g"], DATA["y"], strict=True)
    table.write_text("t (s),g,y\n" + "".join(f"{t},{g},{y}\n" for t, g, y in rows), "utf-8")
    options = ["--fix", "a[β]=1", "-c", "a[0] <= 2", "--sigma", 1, "--sigma-x", "t=0.01"]
    assert run("fit", "y ~ a[g]*t", table, "--save", saved, *options).exit_code == 0
    new.write_text("g;t (s);note\nβ;2,5;x\n=a;;y\n=a;3;z\n", "utf-8")
    assert "row 3" in run("predict", saved, new).stderr
    header, *rows = csv.reader(run("predict", saved, new, "--drop-missing").stdout.splitlines())
    assert header == ["g", "t", "predicted", "low", "high"]
    assert [row[0] for row in rows] == ["β", "'=a"]
    assert [float(row[2]) for row in rows] == approx([2.5, 6])
    shown = json.loads(run("predict", saved, new, "--drop-missing", "--json").stdout)
    assert shown["predicted"] == approx([2.5, 6])
    for words in (
        ("predict", saved, new, "-o", new),
        ("predict", table, new),
        ("predict", saved, VERSION_1),
    ):
        assert run(*words).exit_code == 2
    assert "name a .json file" in run("fit", "y ~ a*t", table, "--save", table).stderr


def test_profiles_reach_json_and_the_table_of_groups(tmp_path):
    (tmp_path / "t.csv").write_text("g,y\na,0\na,0\nb,4\nb,5\n")
    words = "fit", "y ~ Poisson(m)", tmp_path / "t.csv", "--by", "g", "--profile"
    first, _ = json.loads(run(*words, "--json").stdout)["groups"]
    assert first["confidence"]["m"] == approx([0, 3.8414588 / 4])
    assert first["confidence_method"] == "profile"
    row = next(csv.DictReader(run(*words, "-o", "-").stdout.splitlines()))
    assert float(row["m_high"]) == approx(3.8414588 / 4)


def test_a_plain_fit_imports_none_of_the_rest():
    code = (
        "import sys, symopt; symopt.fit('y ~ a*x', {'x': [1, 2], 'y': [2, 5]}, [1]).stderr;"
        "print(*sorted(sys.modules))"
    )
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    rest = ("profile", "divergence", "derived", "saving", "prediction", "active_set", "search")
    rest += ("likelihood", "objective", "offsets", "quick_errors")
    assert "distributions" not in ran.stdout and "symopt.fitting.fitter" in ran.stdout
    assert not [name for name in rest if f"symopt.fitting.{name}" in ran.stdout]
