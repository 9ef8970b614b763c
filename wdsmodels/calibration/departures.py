"""Later readings that leave the calibrated model by far more than the fitted ones did. No fit could foresee them."""

from collections.abc import Iterator

import numpy as np

from wdsmodels.arrays import Floats, Mask
from wdsmodels.calibration.field_data import FieldData
from wdsmodels.calibration.tuning import DIAGNOSIS
from wdsmodels.calibration.validation import errors
from wdsmodels.hydraulics.clock import DAY, HOUR
from wdsmodels.messages import Message, Notice


def about_departures(data: FieldData, after: Floats, later: Floats) -> Iterator[Notice]:
    """`after` has the residuals of every row, and `later` those at times that their fit did not see."""
    is_judged = np.isfinite(later) & data.is_predicted
    is_earlier = ~is_judged.any(axis=1) & np.isfinite(after).any(axis=1)
    seconds = data.observed.seconds[is_earlier]
    if not len(seconds) or np.ptp(seconds) < DAY - HOUR:  # then they may not show how far a peak usually misses
        return
    departs = is_judged & departing(later, after[is_earlier])
    is_usual = is_judged & ~departs
    if not (departs.any() and is_usual.any()):
        return
    of_all, of_the_rest = errors(later[is_judged]).rmse, errors(later[is_usual]).rmse
    if of_the_rest > DIAGNOSIS.left_by_departures * of_all:
        return
    sizes = np.where(departs, np.abs(later), 0)
    worst_first = np.argsort(-np.square(sizes).sum(axis=0))
    columns = [column for column in worst_first.tolist() if departs[:, column].any()]
    listed = [
        Message(
            "{sensor} (up to {largest:.2g pressure}, first at {stamp})",
            sensor=data.sensors[column].name,
            largest=float(sizes[:, column].max()),
            stamp=data.readings.stamp(int(departs[:, column].argmax())),
        )
        for column in columns
    ]
    yield Notice(
        "later-departures",
        "At times that were not fitted, {count} of {readings:# reading} miss by far more than their logger did "
        "before: {listed}. Look there for a draw, a burst, a valve that was moved or a failing logger. They count in "
        "the validation; without them, its error is {rest:.2f pressure}.",
        count=int(departs.sum()),
        readings=int(is_judged.sum()),
        listed=listed,
        sensors=[data.sensors[column].name for column in columns],
        rest=of_the_rest,
    )


def departing(later: Floats, earlier: Floats) -> Mask:
    """The later residuals that are far beyond their logger's root mean square in the earlier ones, if it has any."""
    counts = np.isfinite(earlier).sum(axis=0)
    mean_squares = np.nansum(earlier**2, axis=0) / np.maximum(counts, 1)
    limits = np.maximum(DIAGNOSIS.departure * np.sqrt(mean_squares), DIAGNOSIS.least_departure)
    return (np.abs(later) > limits) & (counts > 0)
