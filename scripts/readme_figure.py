"""Draw docs/south-korea.png: the five networks of the default fit, and RK4's check of them.

python scripts/readme_figure.py
"""

from pathlib import Path

import pinn_sir
from pinn_sir.reporting import style

FILE = Path(__file__).parents[1] / "docs" / "south-korea.png"
TITLES = {
    "S": "S(t), susceptible",
    "I": "I(t), infected",
    "R": "R(t), removed",
    "beta": "β(t), transmission per day",
    "gamma": "γ(t), removal per day",
    "growth": "β - γ, growth per day",
}


@style.house_style()
def draw(curves):
    figure, grid = style.panels(len(TITLES), 3, size=(9, 2), sharex=True)
    for axes, (name, title) in zip(grid, TITLES.items(), strict=True):
        if f"{name}_net" in curves:
            axes.plot(curves["date"], curves[f"{name}_net"], color=style.BLUE, linewidth=2.4, label="network")
            solved = "RK4, from β(t), γ(t) and the first day alone"
            axes.plot(curves["date"], curves[f"{name}_rk4"], "--", color=style.YELLOW, label=solved)
            style.dots(axes, curves["date"], curves[f"{name}_observed"], "reported")
        else:
            axes.plot(curves["date"], curves[name], color=style.GREEN if name == "growth" else style.BLUE)
        axes.set_title(title)
        style.number_axis(axes)
        style.date_axis(axes, most_ticks=5)
    grid[-1].axhline(0, color="black", linewidth=0.7, linestyle=":")
    figure.suptitle(
        "COVID-19 in South Korea: five networks, learned together", x=0.01, ha="left", fontsize=12
    )
    style.legend_below(figure)
    figure.savefig(FILE, dpi=130)


if __name__ == "__main__":
    draw(pinn_sir.fit(pinn_sir.read_cases("south_korea")).curves().eval("growth = beta - gamma"))
