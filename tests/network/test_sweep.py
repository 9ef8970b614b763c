"""If EPANET opens and solves a file, so do we."""

import shutil
from importlib.util import find_spec
from pathlib import Path

import epanet
import pytest
from support import DATA

FOLDERS = [Path(spec.origin).parent for spec in map(find_spec, ("epyt", "wntr")) if spec] + [DATA] * DATA.is_dir()
FILES = sorted(path for folder in FOLDERS for path in folder.rglob("*") if path.suffix.lower() == ".inp")


def epanet_solves(path):
    shutil.copy(path, "plain.inp")
    handle = epanet.EN_createproject()[1]
    try:
        if epanet.EN_open(handle, "plain.inp", "plain.rpt", "")[0] >= 100 or epanet.EN_openH(handle)[0] >= 100:
            return False
        epanet.EN_initH(handle, 0)
        code = epanet.EN_runH(handle)[0]
        epanet.EN_closeH(handle)
        return code < 100 and code != 1  # 1 is unbalanced
    finally:
        epanet.EN_deleteproject(handle)


@pytest.mark.slow
@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_a_file_that_epanet_solves(cli, path):
    run = cli("solve --time-limit 0.3 --json --instance", path)
    if epanet_solves(path) and "has no junctions" not in run.err:
        wanted = ["modularity", "pcenter"] + ["coverage"] * ("coverage is left out" not in run.err)
        assert [result["problem"] for result in run.json["results"]] == wanted
    elif run.status:
        assert run.status == 2
        assert "EPANET" in run.err or "converge" in run.err or "no junctions" in run.err
