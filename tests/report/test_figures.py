"""Charts as matplotlib figures."""

import io
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.text import Text

from tests.predictions import run_folder, scored
from unspoken.report import write_report
from unspoken.report.charts import Curve, Dot, dot_plot, line_plot, scatter_plot
from unspoken.report.drawing import render
from unspoken.report.pictures import confusion_grid, confusion_plot
from unspoken.report.sections import main_figure
from unspoken.runs.summary import summarise_run

NAMES = ["$\\x$", "_b", "да", "はい", "<i>"]
LONG = [f"a name that goes on and on, far beyond any column, {end}" for end in "12345"]
CHARTS = {
    "dots": lambda names: dot_plot([Dot(name, 0.5, (0.1, 1)) for name in names], "Score", 0.2),
    "lines": lambda names: line_plot([Curve([0, 1], [1, 2], "red", name) for name in names], "x", "y"),
    "steps": lambda names: line_plot([Curve([0, 4], [1, 2], "red")], "x", "y", steps=names),
    "scatter": lambda names: scatter_plot(np.eye(5)[:, :2], names, names),
    "confusion": lambda names: confusion_plot(np.eye(5, dtype=int), names),
    "grid": lambda names: confusion_grid(dict.fromkeys(names, np.eye(2, dtype=int))),
}


def texts(figure):
    return [text.text for text in ElementTree.fromstring(render(figure, "svg")).iterfind(".//{*}text")]


@pytest.mark.filterwarnings("ignore:Glyph", "ignore:Matplotlib currently")
@pytest.mark.parametrize("chart", CHARTS)
def test_names_stay_text(chart):
    figure = CHARTS[chart](NAMES)
    assert set(NAMES) <= set(texts(figure))
    figure.savefig(io.BytesIO(), format="pdf")  # outside our style, where `$\x$` would be a faulty formula


@pytest.mark.parametrize("chart", CHARTS)
def test_long_names_stay_apart_and_inside_the_figure(chart):
    figure = CHARTS[chart](LONG)
    figure.draw_without_rendering()
    shortened = [text for text in figure.findobj(Text) if "…" in text.get_text() and text.get_visible()]
    assert len({text.get_text() for text in shortened}) == len(LONG)
    for text in shortened:
        assert all(figure.bbox.padded(1).contains(*corner) for corner in text.get_window_extent().corners())


def test_the_main_figure_shows_the_scores_and_the_caution(tmp_path):
    figure = main_figure(summarise_run(run_folder(tmp_path, scored({"1": 8, "2": 4}), leaks=True)))
    dots = [line.get_xydata()[0] for line in figure.axes[0].lines if line.get_marker() == "o"]
    np.testing.assert_allclose(dots, [[80, 0], [40, 1], [60, 2]])
    assert "This run leaks" in " ".join(texts(figure))
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_report_neither_reads_nor_changes_matplotlibs_state(tmp_path):
    folder = run_folder(tmp_path, scored({"1": 8}))
    plain, open_figures = write_report(folder).read_text(encoding="utf-8"), pyplot.get_fignums()
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30, "savefig.bbox": "tight"}):
        before = dict(matplotlib.rcParams)
        assert write_report(folder).read_text(encoding="utf-8") == plain
        assert dict(matplotlib.rcParams) == before
    assert pyplot.get_fignums() == open_figures


@pytest.mark.filterwarnings("error:Glyph")
def test_a_script_that_the_usual_font_lacks_gets_another_font():
    CHARTS["dots"](["დიახ", "⠁⠃"]).savefig(io.BytesIO(), format="png")
