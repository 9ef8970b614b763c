"""What a calibration gives."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from wdsmodels.arrays import Floats, Mask
from wdsmodels.estimation.findings import Boundaries, Suspects, Validation
from wdsmodels.network.model import Network
from wdsmodels.tables.listing import Listing

if TYPE_CHECKING:
    from pandas import DataFrame

Fields = dict[str, Any]


@dataclass(frozen=True, eq=False)
class ComparedRows:
    """The rows that were compared with the model. Arrays are rows × sensors, in m and L/s."""

    stamps: list[str]
    hours: Floats  # in the model's run
    sensors: list[str]
    measured: Floats
    before: Floats
    after: Floats  # with each logger's offset added
    is_flow: Mask  # of each sensor
    offsets: Floats  # of each sensor, as fitted


@dataclass(frozen=True, eq=False, repr=False)
class CalibrationResult:
    """A calibrated model, and how far to trust it. The keys of the records are in docs/calibrating.md.

    Attributes:
        network: The calibrated model, which every other call takes. Its `file` is the `.inp`, as bytes.
        offsets: By logger: its reading less the true pressure, in metres.
        suspects: The links that are not in the state that the model gave them.
        closures: Each other link in a loop, from the likeliest to be shut, and whether the readings rule that out.
        heads: The reservoirs' heads and the valves' settings that the readings contradict, as fitted.
        boundaries: The heads, settings and speeds that were taken from the readings.
        districts: The areas whose demand the meters' balance set, with that demand and the model's.
        pump_curves: Those that were fitted, and are in `network`.
        groups: With `pipes` and `zones`: each fitted value, with its standard deviation and its 90% interval.
        sensors: Each logger's and meter's offset and errors.
        validation: The errors before and after, also at times and at loggers that the fit did not see.
        loggers: The table that takes the offsets off later readings, for `loggers=` in any call.
    """

    network: Network
    offsets: dict[str, float]
    suspects: Suspects
    groups: list[Fields]
    pipes: list[Fields]
    zones: list[Fields]
    sensors: list[Fields]
    validation: Validation
    fit: Fields
    series: ComparedRows
    logger_table: Listing
    genetic: Fields | None = None
    heads: list[Fields] = field(default_factory=list)
    closures: list[Fields] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    boundaries: Boundaries = field(default_factory=Boundaries)
    districts: list[Fields] = field(default_factory=list)
    pump_curves: list[Fields] = field(default_factory=list)

    def __repr__(self) -> str:
        return f"<Calibration of {self.network.name}: {len(self.sensors)} sensors, {len(self.suspects)} suspects>"

    @property
    def loggers(self) -> "DataFrame":
        return self.logger_table.to_frame()

    @property
    def undetermined(self) -> dict[str, list[str]]:
        """The groups, zones and pipes of which the readings say little."""
        kinds = {"group": self.groups, "zone": self.zones, "pipe": self.pipes}
        return {f"{kind}s": [each[kind] for each in own if not each["determined"]] for kind, own in kinds.items()}

    def to_frame(self) -> "DataFrame":
        """Each pipe's roughness."""
        return Listing.of_records(self.pipes).to_frame()

    def to_dict(self) -> Fields:
        names = ("offsets", "suspects", "validation", "groups", "zones", "sensors", "fit", "genetic", "undetermined")
        more = ("heads", "boundaries", "districts", "pump_curves", "closures", "pipes")
        return {name: getattr(self, name) for name in (*names, *more)}
