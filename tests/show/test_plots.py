import sys

import numpy as np
import pytest
from click.testing import CliRunner

import symopt
from symopt.cli import symopt as cli

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def coarse_contours(monkeypatch):
    monkeypatch.setattr("symopt.present.plots.landscape._GRID_POINTS", 25)


def solve(formula, x0=None, **settings):
    return symopt.solve(formula, x0, backend="python", **settings)


def drawn(axes, label):
    return next(a for a in (*axes.lines, *axes.collections) if a.get_label().startswith(label))


def test_one_variable_has_its_curve_iterates_and_convergence():
    curve, convergence = solve("x**2 + 1", 4, method="gradient", step=0.25).plot().axes
    x, f = drawn(curve, "f").get_data()
    np.testing.assert_allclose(f, x**2 + 1)
    np.testing.assert_array_equal(drawn(curve, "iterates").get_xdata()[:4], [4, 2, 1, 0.5])
    assert convergence.get_yscale() == "log"
    np.testing.assert_allclose(drawn(convergence, "|f − f*|").get_ydata()[:3], [16, 4, 1])


def test_two_variables_have_contours_and_the_path():
    result = solve("u**2 + 5*v**2", [5, 1], method="trust-region", trace=True)
    contours = result.plot().axes[0]
    np.testing.assert_array_equal(drawn(contours, "iterates").get_xydata(), result.trace["x"])
    assert (contours.get_xlabel(), contours.get_ylabel()) == ("u", "v")
    assert len(contours.collections[0].levels) > 10


@pytest.mark.parametrize("sign", [1, -1])
def test_contours_carry_the_values_of_the_formula(sign):
    result = solve(f"{sign}*(u**2 + 2*v**2 + 10)", [5, 4], method="bfgs", maximize=sign < 0)
    labels = result.plot().axes[0].collections[1].labelTexts
    assert len(labels) > 4
    for label in labels:
        u, v = label.get_position()
        assert float(label.get_text()) == pytest.approx(sign * (u**2 + 2 * v**2 + 10), rel=0.03)


@pytest.mark.parametrize("x0", [None, 1, -0.8])
def test_a_curve_shows_both_wells(x0):
    curve = solve("x**4 - x**2", x0).plot().axes[0]
    (left, right), (low, high) = curve.get_xlim(), curve.get_ylim()
    assert -2 < left < -0.8 and 0.8 < right < 2 and low < -0.25 and 0 < high < 3


def test_a_global_search_shows_its_boxes_and_its_gap():
    result = solve("sin(3*x) + x**2/5 + y**2", method="global", bounds={"x": (-4, 4), "y": (-1, 2)})
    contours, convergence = result.plot().axes
    outlines = np.array(drawn(contours, "boxes").get_segments())
    assert len(outlines) > 2 and (np.abs(outlines[..., 0]) <= 4).all()
    assert (
        ((outlines.min(axis=1) <= result.x + 1e-9) & (result.x - 1e-9 <= outlines.max(axis=1)))
        .all(axis=1)
        .any()
    )
    gaps = drawn(convergence, "gap").get_ydata()
    assert np.nanmax(gaps) > 1e-2 and np.nanmin(gaps) < 1e-7
    assert "proved" in convergence.get_title() and "estimate" not in convergence.get_title()


@pytest.mark.parametrize("sign", [1, -1])
def test_each_parabola_touches_the_curve_at_the_next_iterate(sign):
    result = solve(f"{sign}*(x**2 + 1)", 3, method="proximal-point", maximize=sign < 0)
    y, parabola = drawn(result.plot().axes[0], "c − λ").get_data()
    np.testing.assert_allclose(y**2 + 1 - sign * parabola, 2 * (y - 1.5) ** 2, atol=1e-9)


@pytest.mark.parametrize(
    ("step", "options", "interval"),
    [
        # From 1 on x**2, φ(t) = (1 - 2t)**2 and the slope is -4.
        ("armijo", {"c1": 0.2}, (0, 0.8)),
        ("wolfe", {"c1": 0.2, "c2": 0.5}, (0.25, 0.8)),
        ("strong-wolfe", {"c1": 0.2, "c2": 0.5}, (0.25, 0.75)),
        ("goldstein", {"c": 0.2}, (0.2, 0.8)),
    ],
)
def test_the_line_search_shades_the_acceptable_steps(step, options, interval):
    axes = solve("x**2", 1, method="gradient", step=step, options=options).plot().axes[-1]
    t, phi = drawn(axes, "φ(t)").get_data()
    np.testing.assert_allclose(phi, (1 - 2 * t) ** 2)
    np.testing.assert_allclose(drawn(axes, "Armijo line").get_ydata(), 1 - 0.8 * t, atol=1e-12)
    shaded = drawn(axes, "acceptable").get_paths()[0].vertices[:, 0]
    assert (shaded.min(), shaded.max()) == pytest.approx(interval, abs=0.01)


def test_a_fit_has_data_curve_band_and_residuals():
    t = np.arange(8.0)
    y = 2 * t + 1 + np.sin(5 * t)
    above, below = symopt.fit("y ~ a*t + b", {"t": t, "y": y}).plot().axes
    line = np.poly1d(np.polyfit(t, y, 1))
    np.testing.assert_array_equal(drawn(above, "data").get_ydata(), y)
    grid, curve = drawn(above, "fit").get_data()
    np.testing.assert_allclose(curve, line(grid))
    np.testing.assert_allclose(below.lines[0].get_ydata(), y - line(t))
    x, edge = drawn(above, "95%").get_paths()[0].vertices.T
    spread = np.sqrt(((y - line(t)) ** 2).sum() / 6 * (1 / 8 + (x - 3.5) ** 2 / 42))
    np.testing.assert_allclose(np.abs(edge - line(x)), 2.446912 * spread, rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "label"), [("y ~ a*t + b*g", "observed = fitted"), ("y ~ a[g]", "fit")]
)
def test_fits_without_a_single_curve(model, label):
    data = {"t": [1, 2, 3, 4], "g": [0, 0, 1, 1], "y": [1, 2, 4, 4.5]}
    assert len(drawn(symopt.fit(model, data).plot().axes[0], label).get_xdata())


@pytest.mark.parametrize(
    ("formula", "settings"),
    [
        ("x**2", {}),
        ("0*x + 0*y", {}),
        ("x + y", {}),
        ("-exp(x)", {"method": "gradient"}),
        ("x**2", {"x0": 1, "step": 10}),
        ("x - log(x) + sqrt(1 - y**2)", {"x0": [1e-3, 0.5], "max_iter": 5}),
        ("x**2 + y", {"bounds": {"y": (2, 2)}, "x0": 1}),
        ("sum((x[i] - i)**4 for i in range(9))", {"method": "lbfgs"}),
        ("(x**2 - 1)**2", {"starts": 4}),
        ("sin(3*x) + x**2/5", {"method": "global", "bounds": {"x": (-4, 4)}}),
    ],
)
def test_awkward_runs_still_give_a_picture(formula, settings):
    figure = solve(formula, **settings).plot()
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert all(np.isfinite([*a.get_xlim(), *a.get_ylim()]).all() for a in figure.axes)


def test_users_text_is_not_read_as_mathematics(tmp_path):
    import matplotlib

    with matplotlib.rc_context({"svg.fonttype": "none"}):
        solve(r"(`$\oops{$ <b>` - 1)**2").plot(tmp_path / "run.svg")
    assert (tmp_path / "run.svg").read_text().count(r"$\oops{$ &lt;b&gt;") >= 2


@pytest.mark.parametrize(
    ("command", "name", "start"),
    [("solve", "a.png", b"\x89PNG"), ("solve", "a.PDF", b"%PDF"), ("compare", "a.svg", b"<?xml")],
)
def test_the_commands_write_each_format(command, name, start, tmp_path):
    words = [command, "cosh(x - 1)", "--method", "newton", "--plot", str(tmp_path / name)]
    assert CliRunner().invoke(cli, words).exit_code == 0
    assert (tmp_path / name).read_bytes().startswith(start)


def test_a_comparison_has_a_curve_for_each_run():
    problem = symopt.compile("x**2 + 5*y**2", backend="python")
    figure = problem.compare(["gradient:0.1", "cg"], [5, 1]).plot()
    np.testing.assert_allclose(drawn(figure.axes[1], "gradient:0.1").get_ydata()[:2], [30, 16])
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert labels[:2] == ["gradient:0.1", "cg:strong-wolfe"]


@pytest.mark.parametrize(
    ("name", "mend"), [("run.jpg", ".png, .svg or .pdf"), ("no/run.png", "no folder")]
)
def test_a_bad_name_is_refused_before_the_solve(name, mend, tmp_path):
    outcome = CliRunner().invoke(cli, ["solve", "x**2", "--plot", str(tmp_path / name)])
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    assert mend in outcome.stderr


def test_a_missing_matplotlib_is_explained_before_the_solve(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    outcome = CliRunner().invoke(cli, ["solve", "x**2", "--plot", "run.png"])
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    assert 'pip install ".[plot]"' in outcome.stderr


@pytest.mark.parametrize("trace", [False, True])
def test_the_infeasible_region_is_shaded_and_the_violation_drawn(trace):
    formula = "(x - 2)**2 + (y - 2)**2 s.t. x**2 + y**2 <= 2, x >= 0.9"
    contours, convergence = solve(formula, [0, 0], method="penalty", trace=trace).plot().axes
    shade = contours.collections[2].get_paths()[0]
    assert shade.contains_points([(1.3, 1.3), (0.7, 0), (1.1, 0.2)]).tolist() == [True, True, False]
    x, y = drawn(contours, "iterates").get_data()
    missed = np.maximum(x**2 + y**2 - 2, 0.9 - x)
    np.testing.assert_allclose(drawn(convergence, "violation").get_ydata()[:4], missed[:4])


def test_an_equality_is_drawn_and_its_pole_is_not():
    contours = solve("(x - 2)**2 + (y - 2)**2 s.t. y == 1/x", [3, -2]).plot().axes[0]
    colour = drawn(contours, "equality").get_color()
    x, y = np.vstack([c.get_xydata() for c in contours.lines if c.get_color() == colour]).T
    assert contours.get_xlim()[0] < 0 and np.isfinite(x).sum() > 100
    assert np.nanmax(np.abs(x * y - 1)) < 0.02


def test_constraints_on_one_variable_are_bands_and_lines():
    curve = solve("x s.t. x >= 1, x**2 == 4", 0.5).plot().axes[0]
    assert drawn(curve, "equality").get_xdata()[0] == pytest.approx(2, abs=0.01)
    assert curve.collections[0].get_paths()[0].vertices[:, 0].max() == pytest.approx(1, abs=0.01)


def test_a_comparison_under_constraints_has_a_panel_for_the_violation():
    problem = symopt.compile("x**2 s.t. x >= 1", backend="python")
    panel = problem.compare(["penalty:weight=2"], 0).plot().axes[-1]
    np.testing.assert_allclose(panel.lines[0].get_ydata()[:3], [1, 1 / 2, 1 / 11])
