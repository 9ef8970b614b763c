"""Every row that a saved monitor has taken. Exports may overlap, and a row that comes again is passed over."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from wdsmodels.estimation.readings import Readings
from wdsmodels.estimation.sensors.kinds import Sensors, every_name
from wdsmodels.messages import Notice
from wdsmodels.network.model import Network
from wdsmodels.network.reading_units import Conversion
from wdsmodels.tables.timestamps import Axis

_STORED = np.dtype("<f8")  # which holds whole seconds exactly


@dataclass
class Archive:
    batches: list[Readings] = field(default_factory=list)

    def unseen(self, readings: Readings) -> Readings:
        """The rows after all that were taken, with a warning of earlier readings that are not those that were."""
        if not self.batches or readings.axis is not self.batches[0].axis:
            return readings
        is_later = readings.wall > self.batches[-1].wall[-1]
        earlier, later = readings.of_rows(~is_later), readings.of_rows(is_later)
        is_new = np.isfinite(earlier.values) & ~np.isclose(earlier.values, self._taken_at(earlier))
        if not is_new.any():
            return later
        notice = Notice(
            "late-readings",
            "In {source}, {count:# reading} of {sensors} from {first} on came late or differ from those taken before. "
            "Those hours were watched already, so these are not used.",
            source=readings.source,
            count=int(is_new.sum()),
            sensors=readings.sensors.names_of(is_new.any(axis=0)),
            first=earlier.stamp(int(is_new.any(axis=1).argmax())),
        )
        return replace(later, warnings=(*later.warnings, notice))

    def stored(self) -> tuple[list[dict[str, Any]], bytes]:
        """What each batch is, and all their tables end to end: in each row the wall time, and then the readings."""
        tables = [np.column_stack((batch.wall, batch.values)).astype(_STORED).tobytes() for batch in self.batches]
        return [_described(batch) for batch in self.batches], b"".join(tables)

    @classmethod
    def from_stored(cls, batches: list[dict[str, Any]], tables: bytes, network: Network) -> Self:
        archive, numbers = cls(), np.frombuffer(tables, _STORED)
        number_of = {name: number for number, name in enumerate(every_name(network))}
        for batch in batches:
            own, numbers = np.split(numbers, [batch["rows"] * (1 + len(batch["sensors"]))])
            table = own.reshape(batch["rows"], 1 + len(batch["sensors"]))
            readings = Readings(
                source=batch["source"],
                sensors=Sensors(network, [number_of[name] for name in batch["sensors"]]),
                values=table[:, 1:].astype(float),
                wall=table[:, 0].astype(np.int64),
                axis=Axis[batch["axis"]],
                clock=batch["clock"],
                conversions=tuple(Conversion(**each) for each in batch["conversions"]),
                stamps={},
                placeholders=Counter(batch["placeholders"]),
                stated={number_of[name]: shown for name, shown in batch["shows"].items()},
            )
            archive.batches.append(readings)
        return archive

    def _taken_at(self, readings: Readings) -> np.ndarray:
        """The same rows × sensors, as they were taken."""
        taken = np.full(readings.values.shape, np.nan)
        for batch in self.batches if len(readings.wall) else ():
            if batch.wall[-1] >= readings.wall[0]:
                _, rows, its_rows = np.intersect1d(readings.wall, batch.wall, return_indices=True)
                numbers = readings.sensors.numbers, batch.sensors.numbers
                _, columns, its_columns = np.intersect1d(*numbers, return_indices=True)
                taken[np.ix_(rows, columns)] = batch.values[np.ix_(its_rows, its_columns)]
        return taken


def _described(batch: Readings) -> dict[str, Any]:
    names = every_name(batch.sensors.network) if batch.stated else []
    return {
        "source": batch.source,
        "rows": len(batch.wall),
        "sensors": batch.sensors.names,
        "axis": batch.axis.name,
        "clock": batch.clock,
        "conversions": [each._asdict() for each in batch.conversions],
        "placeholders": dict(batch.placeholders),
        "shows": {names[number]: shown for number, shown in batch.stated.items()},
    }
