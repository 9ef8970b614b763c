"""What the districts' balances made of their demands. It may be a leak or a wrong meter, so it is said."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from wdsmodels.calibration.procedure import Calibrated
from wdsmodels.calibration.tuning import DIAGNOSIS
from wdsmodels.estimation.districts import DistrictBalances
from wdsmodels.estimation.replay import Replay
from wdsmodels.messages import Notice

Fields = dict[str, Any]


def district_demands(outcome: Calibrated) -> Iterator[Fields]:
    """Means in L/s over the rows that were compared. A district is called after the first of its junctions."""
    data, conditions = outcome.fit.target.replica.data, list(outcome.after.conditions.values())
    if not any(each.districts.has_balance.any() for each in conditions):
        return
    with Replay(data.network, status=data.status) as replay:
        districts = DistrictBalances.of(data.sensors, replay.never_open, data.is_seen & data.uses_balances)
        own = np.maximum(replay.demands_at(np.array([each.point.seconds for each in conditions])), 0)
    measured = own * [each.demand for each in conditions]
    for members, inflows in zip(
        districts.members()[districts.has_balance], districts.inflows[districts.has_balance], strict=True
    ):
        before, after = own[:, members].sum(axis=1), measured[:, members].sum(axis=1)
        yield {
            "district": data.network.junction_ids[members.argmax()],
            "junctions": int(members.sum()),
            "meters": data.sensors.names_of(inflows != 0),
            "before": float(before.mean()),
            "after": float(after.mean()),
            "scatter": float((after - before).std()),
        }


def about_silent_meters(outcome: Calibrated) -> Iterator[Notice]:
    data, conditions = outcome.fit.target.replica.data, outcome.after.conditions.values()
    encloses = np.any([each.districts.inflows[each.districts.has_balance].any(axis=0) for each in conditions], axis=0)
    shares = np.isnan(data.values).mean(axis=0)
    if (is_silent := encloses & (shares > DIAGNOSIS.often_silent)).any():
        template = (
            "The meter {sensors} has no reading in up to {share:.0%} of the rows. The districts on its two sides are "
            "then one, so their demands and pressures are less sure."
        )
        share = float(shares[is_silent].max())
        yield Notice("silent-meter", template, sensors=data.sensors.names_of(is_silent), share=share)


def about_districts(districts: list[Fields]) -> Iterator[Notice]:
    template = (
        "The district of {district} uses {after:.3g flow} by the readings of {meters:all}, and {before:.3g flow} in "
        "the model. The calibrated model takes that as demand. A leak would do that too, or a meter that is off."
    )
    for each in districts:
        miss = abs(each["after"] - each["before"])
        share = DIAGNOSIS.steady_meter_miss if miss > each["scatter"] else DIAGNOSIS.meter_miss
        if miss > share * each["before"]:
            named = {key: each[key] for key in ("district", "meters", "before", "after")}
            yield Notice("district-demand", template, **named)
