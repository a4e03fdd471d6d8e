import subprocess
import sys

import pytest

import pinn_sir
from pinn_sir.reporting.figures import simulation_figures
from pinn_sir.reporting.plots import list_drawings, plot
from pinn_sir.reporting.rendering import render

SCHOOL = {"rates": {"beta": 1.7, "gamma": 0.45}, "population": 763, "days": 20}


@pytest.mark.parametrize(
    ("analyse", "main", "title"),
    [
        (pinn_sir.estimate, "fit", "New cases"),
        (lambda cases: pinn_sir.phases(cases, change_points=[]), "phase_fit", "sirf by phases"),
        (lambda cases: pinn_sir.regress(cases, columns="active"), "regression_fit", "new_cases, observed"),
        (lambda cases: pinn_sir.simulate(cases, r0=2, rates={"gamma": 0.2}), "curves", "The sir model"),
    ],
)
def test_plot_gives_the_first_figure_that_the_command_writes(analyse, main, title):
    result = analyse(pinn_sir.read_cases("seoul"))
    figures = {name: draw() for name, draw in list_drawings(result).items()}
    assert next(iter(figures)) == main
    assert result.plot().axes[0].get_title("left").startswith(title)


@pytest.mark.parametrize("loss", ["levels", pytest.param("counts", marks=pytest.mark.slow)])
def test_no_legend_of_a_fit_covers_a_panel(loss):
    for draw in list_drawings(pinn_sir.fit(pinn_sir.read_cases("seoul"), loss=loss)).values():
        figure = draw()
        figure.draw_without_rendering()
        assert not any(axes.get_legend() for axes in figure.axes)
        assert not any(
            x.get_window_extent().overlaps(axes.bbox) for x in figure.legends for axes in figure.axes
        )


def test_a_plot_is_the_same_image_as_the_commands():
    result = pinn_sir.simulate(**SCHOOL)
    assert render(result.plot("phase_plane")) == render(list_drawings(result)["phase_plane"]())


def test_only_the_figure_asked_for_is_drawn(monkeypatch):
    monkeypatch.delattr(simulation_figures, "_curves")
    assert pinn_sir.simulate(**SCHOOL).plot("phase_plane").axes[0].get_title("left") == "Phase plane"


def test_an_unknown_name_lists_the_figures_of_this_result():
    with pytest.raises(pinn_sir.InputError, match=r"no figure named 'outcomes'.*curves, phase_plane\."):
        pinn_sir.simulate(**SCHOOL).plot("outcomes")


def test_a_figure_offers_itself_to_a_notebook_as_an_image():
    assert plot(pinn_sir.read_cases("boarding_school"))._repr_png_().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_classical_plot_needs_neither_torch_nor_pyplot():
    program = f"""
import sys, pinn_sir
pinn_sir.simulate(**{SCHOOL}).plot()
pinn_sir.estimate(pinn_sir.read_cases("boarding_school")).plot()
print(*{{"torch", "matplotlib.pyplot"}} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == []


@pytest.mark.slow
def test_a_notebook_shows_a_plot_once_without_any_magic(tmp_path):
    import nbclient
    import nbformat

    cell = f"pinn_sir.simulate(**{SCHOOL}).plot()"
    sources = [
        f"import pinn_sir\n{cell}",
        f"import matplotlib.pyplot as plt\nplt.close(plt.figure())\n{cell}",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources)))
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=300)
    assert [["image/png" in output.data for output in cell.outputs] for cell in notebook.cells] == [
        [True]
    ] * 2
