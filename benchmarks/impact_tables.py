"""Generated tables of impact, far larger than any that is public."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree


def write_table(path: Path, kind: str, scenarios: int, sites: int, share: float, seed: int = 0) -> Path:
    """Each scenario is seen by this `share` of the sites, and its harm, which is log-normal, grows until it is seen.

    With the kind "spatial", they are the sites nearest to it on a plane, and the nearer mostly see it sooner, as in a
    network. With "random" they are any, at any time, which no network would give.
    """
    rng, seen_by = np.random.default_rng(seed), round(share * sites)
    harm = rng.lognormal(7, 1, scenarios)
    if kind == "spatial":
        distance, site = KDTree(rng.random((sites, 2))).query(rng.random((scenarios, 2)), seen_by)
        lateness = np.minimum(distance / distance[:, -1:] * rng.uniform(0.7, 1.1, distance.shape), 1)
    else:
        site = np.array([rng.choice(sites, seen_by, replace=False) for _ in range(scenarios)])
        lateness = rng.random(site.shape)
    scenario = np.arange(scenarios).repeat(seen_by)
    columns = {"scenario": scenario, "sensor": site.ravel(), "impact": (harm[:, None] * lateness).ravel()}
    pd.DataFrame(columns | {"unseen": harm[scenario]}).round(2).to_csv(path, index=False)
    return path
