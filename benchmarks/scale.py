"""How time and memory grow with the network. WDSMODELS_TEST_DATA names the folder of outside data."""

import tempfile
from pathlib import Path

from commands import HEADINGS, REPORTS, Measured, measure
from matplotlib.figure import Figure

from wdsmodels.drawing.figures import new_axes, new_figure
from wdsmodels.reporting.markdown import figure_link, markdown_table, write_page
from wdsmodels.synthetic.networks import generate

SIZES = (1_000, 5_000, 25_000, 125_000)
CITIES = ("bwsn2", "networks/NJ1.inp")
ON_CITIES = ("pcenter -k 20", "coverage -k 20 --gap 0.005 --time-limit 120", "modularity --gap 0.005")
ON_GENERATED = ("pcenter -k 20", "coverage -k 20 --gap 0.02 --time-limit 600")


def generated(nodes: int) -> str:
    """With a loop for every six nodes, 64 m of pipe for each, and a tank for every 12,500."""
    tanks = max(nodes // 12_500, 1)
    return generate(nodes - tanks, round(0.16 * nodes), 64.0 * nodes, 0.032 * nodes, tanks)


def draw(growth: dict[str, list[Measured]]) -> Figure:
    figure = new_figure(9, 3.4)
    for place, quantity in enumerate(("seconds", "gigabytes"), start=1):
        axes = new_axes(figure, 1, 2, place)
        for problem, runs in growth.items():
            axes.loglog(SIZES, [getattr(run, quantity) for run in runs], marker="o", label=problem.split()[0])
        axes.set(xlabel="nodes", ylabel=quantity)
        axes.legend(frameon=False)
    return figure


def main() -> None:
    cities = [
        (Path(city).stem, f"`{problem}`", *measure(f"solve --instance {city} --problem {problem}").cells())
        for city in CITIES
        for problem in ON_CITIES
    ]
    growth: dict[str, list[Measured]] = {problem: [] for problem in ON_GENERATED}
    with tempfile.TemporaryDirectory() as folder:
        for nodes in SIZES:
            Path(folder, "city.inp").write_text(generated(nodes))
            for problem, runs in growth.items():
                runs.append(measure(f"solve --instance city.inp --problem {problem}", Path(folder)))
    rows = (
        (f"`{problem}`", f"{nodes:,}", *run.cells())
        for problem, runs in growth.items()
        for nodes, run in zip(SIZES, runs, strict=True)
    )
    blocks = [
        "One run of each `solve`, on two real cities.",
        markdown_table(("network", "problem", *HEADINGS), cities, left=2),
        "On generated planar networks with the degrees and loops of real ones.",
        markdown_table(("problem", "nodes", *HEADINGS), rows),
        figure_link(REPORTS / "scale.png", draw(growth), "Time and memory against the number of nodes"),
    ]
    write_page(REPORTS / "scale.md", "City scale", "python benchmarks/scale.py", blocks)


if __name__ == "__main__":
    main()
