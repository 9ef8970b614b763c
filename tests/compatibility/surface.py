"""What a program can see of wdsmodels: its names, flags, JSON keys and file names.

`python surface.py COMMIT`, run on that release, stores it in the folder COMMIT with the files that the release writes.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import shutil
import sys
import tempfile
from pathlib import Path

import typer

import wdsmodels
from wdsmodels.cli import app, main

HERE = Path(__file__).resolve().parent
INPUTS = {
    "after.csv": "sensor,value\n2,{after_2}\n5,{after_5}\n6,{after_6}\n8,{after_8}\n",
    "day.csv": "time,2,5\n2024-03-14 09:00,{after_2},{after_5}\n2024-03-14 10:00,{after_2},{after_5}\n",
    "costs.csv": "id,cost\n2,1\n5,2\n6,2\n8,3\n",
    "suite.toml": 'seeds = 2\n[[runs]]\ninstances = ["eight-node"]\nproblems = ["pcenter", "modularity"]\n'
    'methods = ["milp"]\n[[runs]]\ninstances = ["apulian"]\nproblems = ["coverage"]\n'
    'methods = ["milp", "sa", "greedy"]\noptions = {{ k = 3 }}\n[[studies]]\nkind = "page"\ninstance = "two-pumps"\n',
}
SMALL = "--instance eight-node"
TOWN = "--instance town.inp"
COMMANDS = {}  # by release. Each command writes to the folder of its name
COMMANDS["7e65c59"] = {
    "solve": f"solve {SMALL} -k 2 --existing 2 --tag-inp --out solve",
    "budget": f"solve {SMALL} --problem coverage-entropy --costs costs.csv --budget 4 --out budget",
    "design": f"solve {SMALL} --problem d-optimal -k 3 --out design",
    "districts": f"solve {SMALL} --problem pressure-dma --problem segmentation -k 2 --out districts",
    "grouping": f"solve {SMALL} --problem grouping --sensors 2,5,6,8 --out grouping",
    "compare": f"compare {SMALL} --problem modularity --seeds 1 --workers 1 --out compare",
    "front": f"front {SMALL} --problem pressure-dma -k 1:3 --out front",
    "evaluate": f"evaluate {SMALL} --sensors 2,5,8 --criterion pcenter --criterion coverage --out evaluate",
    "scaling": "scaling --instance two-pumps --out scaling",
    "locate": f"locate {SMALL} --readings after.csv --method bayes --method milp --method sa --leak-flow 1 "
    "--seeds 1 --workers 1 --out locate",
    "leak-trial": f"locate {SMALL} --trial 2 --sensors 2,5,8 --out leak-trial",
    "assimilate": f"assimilate {SMALL} --readings day.csv --validate 5 --out assimilate",
    "upload-trial": f"assimilate {SMALL} --sensors 2,5,6,8 --hours 1 --seeds 2 --workers 1 --truth epanet "
    "--out upload-trial",
    "sensitivity": f"sensitivity {SMALL} --out sensitivity/s.npz",
    "export": f"export {SMALL} --problem pcenter -k 2 --out export/m.lp",
    "benchmark": "benchmark --suite suite.toml --workers 1 --out benchmark --best-known benchmark/best-known.csv",
    "instances": "instances",
}
COMMANDS["d1daf90"] = {
    "certified": f"solve {TOWN} --problem pcenter --problem coverage -k 3 --crs EPSG:27700 --tag-inp --out certified",
    "rules": f"solve {TOWN} --problem coverage --problem dispersion -k 3 --installable --spacing 400 --zones zones.csv "
    "--constraints town_methods.py:not_both --units model --out rules",
    "purposes": f"solve {TOWN} --problem localisation --problem calibration -k 2 --flow-meters 111 --out purposes",
    "own": f"compare {TOWN} --problem town_methods.py:Demanding --method town_methods.py:darts "
    "--method greedy -k 2 --seeds 2 --workers 1 --out own",
    "sizing": f"front {TOWN} --problem localisation -k 2:3 --leak-flow 5 --trials 20 "
    "--target detected=50% --out sizing",
    "survey-sizing": f"front {TOWN} --problem calibration -k 2:3 --trials 20 --out survey-sizing",
    "scorecard": f"evaluate {TOWN} --sensors 13,24,31 --criterion localisation --criterion calibration "
    "--criterion dispersion --out scorecard",
    "verify": "verify stored/certified.json",
    "calibrate": f"calibrate {TOWN} --readings survey.csv --suspects 1 --fit-until 2024-01-01T11:00 --out calibrate",
    "held-out": f"calibrate {TOWN} --readings survey.csv --status 1213=closed --suspects 0 --validate 22 --fit-demand "
    "--zones zones.csv --until 2024-01-01T08:00 --ga 0.1 --out held-out",
    "locate": "locate --instance stored/calibrated.inp --loggers stored/calibrated-loggers.csv --readings later.csv "
    "--baseline survey.csv --out locate",
    "monitor": f"monitor {TOWN} --readings weeks.csv --out monitor",
    "assimilate": f"assimilate {TOWN} --readings weeks.csv --until 2024-01-01T02:00 --validate 22 --write-inp "
    "--out assimilate",
    "benchmark": "benchmark --suite suite.toml --workers 1 --out benchmark --best-known benchmark/best-known.csv",
    "example": "example --sensors n1,n115 --out example",
}
#: What is stored beside each command's results.
KEPT = {
    "7e65c59": ("suite.toml", "benchmark/runs.jsonl", "benchmark/best-known.csv", "sensitivity/s.npz"),
    "d1daf90": (
        "benchmark/runs.jsonl",
        "benchmark/best-known.csv",
        "calibrate/calibrated.inp",
        "calibrate/calibrated-loggers.csv",
        "certified/field-sheet.csv",
    ),
}


def write_inputs(release):
    """In the current folder, with the files that the release wrote under `stored`."""
    shutil.copytree(HERE / release / "stored", "stored")
    if release == "7e65c59":
        write_eight_node_inputs()
    else:
        shutil.copytree(HERE / release / "inputs", ".", dirs_exist_ok=True)


def write_eight_node_inputs():
    """The readings are of 1 L/s drawn at junction 6."""
    with wdsmodels.Assimilator("eight-node") as model:
        pressure = model.step("0:00").pressure
    response = wdsmodels.sensitivity("eight-node", "demand")
    after = pressure + response.matrix[:, response.columns.index("6")]
    values = {f"after_{name}": f"{value:.3f}" for name, value in zip(response.junctions, after, strict=True)}
    for name, text in INPUTS.items():
        Path(name).write_text(text.format(**values))


def of_command(release, name):
    """Runs it in the current folder."""
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.suppress(SystemExit):
        main([*COMMANDS[release][name].split(), "--json"])
    files = {path.name: path for path in Path(name).glob("*")}
    return {
        "keys": sorted(set(key_paths(json.loads(printed.getvalue())))),
        "files": sorted(files),
        "headings": {
            name: path.read_text("utf-8").splitlines()[0].split(",")
            for name, path in sorted(files.items())
            if path.suffix == ".csv"
        },
    }


def key_paths(content, above=""):
    """Keys that are a network's IDs, which here are numbers or L-Town's p1 to p905, are data and left out."""
    if isinstance(content, list):
        for item in content:
            yield from key_paths(item, above)
    elif isinstance(content, dict):
        for key, value in content.items():
            if not key.removeprefix("p").isdigit():
                yield above + key
                yield from key_paths(value, f"{above}{key}.")


def flags():
    return {
        name: sorted(flag for each in command.params for flag in (*each.opts, *each.secondary_opts))
        for name, command in typer.main.get_command(app).commands.items()
    }


def members(name):
    """Of a function, its parameters in order; of a record, its fields."""
    thing = getattr(wdsmodels, name)
    if dataclasses.is_dataclass(thing):
        return {"positional": [], "named": [each.name for each in dataclasses.fields(thing)]}
    if inspect.isclass(thing) and name not in ("Assimilator", "Monitor"):
        return {"positional": [], "named": []}
    parameters = inspect.signature(thing).parameters.values()
    return {
        "positional": [each.name for each in parameters if each.kind == each.POSITIONAL_OR_KEYWORD],
        "named": [each.name for each in parameters if each.kind == each.KEYWORD_ONLY],
    }


def keep_files(release):
    """Those that the commands have written so far, since a later command may read them."""
    for path in Path().glob("*/results.json"):
        if json.loads(path.read_text())["results"]:
            shutil.copy(path, f"stored/{path.parent}.json")
    for name in filter(Path.exists, map(Path, KEPT[release])):
        shutil.copy(name, "stored")


def store(release):
    surface = {"names": {name: members(name) for name in wdsmodels.__all__}, "flags": flags(), "commands": {}}
    (HERE / release / "stored").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        write_inputs(release)
        for name in COMMANDS[release]:
            surface["commands"][name] = of_command(release, name)
            keep_files(release)
        shutil.copytree("stored", HERE / release / "stored", dirs_exist_ok=True)
    (HERE / release / "surface.json").write_text(json.dumps(surface, indent=1) + "\n")


if __name__ == "__main__":
    store(sys.argv[1])
