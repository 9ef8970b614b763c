"""What the uses of readings find. Each is a dictionary or a list, as it stands in JSON, with typed attributes."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal, TypeVar

if TYPE_CHECKING:
    from pandas import DataFrame


class Record(dict[str, Any]):
    """A dictionary whose keys are attributes too. An attribute whose key does not apply is None."""

    if not TYPE_CHECKING:  # or a type checker would pass any misspelt name

        def __getattr__(self, name: str) -> Any:
            if name not in type(self).__annotations__:
                raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
            return self.get(name)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} is a finding, and its attributes cannot be set")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *type(self).__annotations__]

    def to_frame(self) -> "DataFrame":
        """As a table of one row."""
        return _frame([self], type(self))


Item = TypeVar("Item", bound=Record)


class Records(list[Item]):
    """A list of findings of one type."""

    item: type[Item]

    def __init__(self, items: Iterable[Mapping[str, Any]] = ()) -> None:
        super().__init__(map(self.item, items))

    if not TYPE_CHECKING:

        def __getitem__(self, index):
            """A slice is of the same type, and so has `to_frame` too."""
            found = super().__getitem__(index)
            return type(self)(found) if isinstance(index, slice) else found

    def to_frame(self) -> "DataFrame":
        """A row for each, and a column for each attribute, even if the list is empty."""
        return _frame(self, self.item)


def _frame(records: Iterable[Record], kind: type[Record]) -> "DataFrame":
    from pandas import DataFrame  # the main job does not wait for pandas

    columns = list(kind.__annotations__)
    return DataFrame([[record.get(column) for column in columns] for record in records], columns=columns)


class RankedPipe(Record):
    """A pipe that could be leaking.

    Attributes:
        pipe: Its ID.
        flow: In L/s, if the leak is there.
        probability: That it is, given that there is a leak. For `sa`, the share of the runs; for `milp`, None.
    """

    pipe: str
    flow: float
    probability: float | None


class Ranking(Records[RankedPipe]):
    """The pipes that could be leaking, the likeliest first."""

    item = RankedPipe


class SearchArea(Record):
    """The least length of pipe that holds a leak with a probability of 90%.

    Attributes:
        pipes: Their IDs, the likeliest first.
        length: In metres.
        probability: That the leak is in one of them.
    """

    pipes: list[str]
    length: float
    probability: float


class Event(Record):
    """Something that `monitor` found. Times are ISO 8601, or H:MM where the readings have no dates.

    Attributes:
        id: From 1, in the order of the alarms.
        kind: "leak", "repair", "logger" or "unexplained".
        start: When it began to show.
        detected: The stamp of the row that raised the alarm.
        end: When a leak was repaired, or a logger was sound again.
        district: The `id` of the one that it is in, where meters enclose any.
        pipe: Of a leak or a repair: where to start the search.
        first_pipe: The same, as it was at a leak's alarm.
        flow: In L/s: a leak's latest, or that at a repair.
        flow_range: The least and the most that it may be.
        volume: The m³ that a leak has lost.
        growing: Whether it was seen to grow.
        leak: Of a repair: the `id` of its leak.
        sensor: The logger that is at fault.
        fault: "slip", "drift", "erratic", "stuck" or "silent".
        offset: Of a slip or a drift: the reading less the true value, in m or L/s.
        seen_at: The sensors that moved most.
        ranking: The pipes that a leak may be on.
        search_area: Those to search.
        more_loggers: Of a running leak with a long search: the junctions at which loggers would shorten it most.
    """

    id: int
    kind: Literal["leak", "repair", "logger", "unexplained"]
    start: str
    detected: str
    end: str | None
    district: int | None
    pipe: str | None
    first_pipe: str | None
    flow: float | None
    flow_range: list[float] | None
    volume: float | None
    growing: bool | None
    leak: int | None
    sensor: str | None
    fault: Literal["slip", "drift", "erratic", "stuck", "silent"] | None
    offset: float | None
    seen_at: list[str] | None
    ranking: Ranking | None
    search_area: SearchArea | None
    more_loggers: list[str] | None


class Events(Records[Event]):
    """In the order of their alarms."""

    item = Event


class WatchedDistrict(Record):
    """An area that flow meters and shut links enclose.

    Attributes:
        id: From 1, as events give it.
        meters: The meters round it, and the levels of its tanks.
        junctions: Their IDs.
        length: Of its pipes, in metres.
        has_balance: Whether those sensors give what it takes. They do not where it holds a source that is not metered.
        night_flows: For each night, its `date` and the `flow` in L/s: the median balance in the three quietest hours.
    """

    id: int
    meters: list[str]
    junctions: list[str]
    length: float
    has_balance: bool
    night_flows: list[dict[str, Any]]


class WatchedDistricts(Records[WatchedDistrict]):
    """In the order of their first junctions."""

    item = WatchedDistrict


class SensorHealth(Record):
    """How one sensor has done, over all that `monitor` was given.

    Attributes:
        sensor: Its name.
        state: Now: "sound", the `fault` of its event, or "unused" for one that was left out from the start.
        since: When that fault began.
        offset: Of a slip or a drift: the reading less the true value, in m or L/s.
        availability: The share of the hours in which it had a usable reading.
        events: The `id` of each of its faults so far.
    """

    sensor: str
    state: Literal["sound", "slip", "drift", "erratic", "stuck", "silent", "unused"]
    since: str | None
    offset: float | None
    availability: float | None
    events: list[int]


class Health(Records[SensorHealth]):
    """One for each sensor, with the sound ones last."""

    item = SensorHealth


class Suspect(Record):
    """A link that is not in the state that the model gave it.

    Attributes:
        link: Its ID.
        state: "closed", "throttled" or "open".
        loss: Of a throttled link: the loss coefficient that is added to its own.
        loss_deviation: The standard deviation of that.
        effect: The most that it moves a logger, in metres.
        evidence: Twice the log-likelihood that it gains.
        weak: Whether chance gives as much now and then.
        alike: The links that would explain the readings as well in its place.
    """

    link: str
    state: Literal["closed", "throttled", "open"]
    loss: float | None
    loss_deviation: float | None
    effect: float
    evidence: float
    weak: bool
    alike: list[str]


class Suspects(Records[Suspect]):
    """From the one with most evidence."""

    item = Suspect


class MeasuredBoundary(Record):
    """Something that an operator or a controller sets, and that was taken from the readings.

    Attributes:
        id: Of its node or link.
        kind: "reservoir", "valve" or "pump".
        what: "head", "pressure", "flow", "loss", "opening" or "speed".
        sensor: The one that shows it.
    """

    id: str
    kind: Literal["reservoir", "valve", "pump"]
    what: Literal["head", "pressure", "flow", "loss", "opening", "speed"]
    sensor: str


class Boundaries(Records[MeasuredBoundary]):
    """In the order of their sensors."""

    item = MeasuredBoundary


class PressureErrors(Record):
    """Of a model against some readings.

    Attributes:
        rmse: The root mean square, in metres.
        largest: In metres.
        within: The share of the readings within "0.5", "0.75" and "2" metres.
    """

    rmse: float
    largest: float
    within: dict[str, float]


class ValidationCheck(Record):
    """A model before and after its calibration, on the same readings.

    Attributes:
        readings: How many there are.
        before: The errors of the user's model.
        after: Those of the calibrated one.
        helps: Whether the root mean square fell.
    """

    readings: int
    before: PressureErrors
    after: PressureErrors
    helps: bool


class Validation(Record):
    """A calibration, tried on five sets of readings. A set with no readings is None.

    Attributes:
        fitted: Those that were fitted.
        times: Those at times that the fit did not see.
        loggers: Each logger's, from a fit to the others.
        held_out: Those of the sensors that `validate` names.
        alone: EPANET alone, with nothing taken from the readings, where the model was given their typical day.
    """

    fitted: ValidationCheck | None
    times: ValidationCheck | None
    loggers: ValidationCheck | None
    held_out: ValidationCheck | None
    alone: ValidationCheck | None

    def to_frame(self) -> "DataFrame":
        """A row for each set of readings and for before and after."""
        from pandas import DataFrame

        rows = []
        for name, check in self.items():
            for when in ("before", "after") if check else ():
                errors = check[when]
                shares = {f"within {band} m": share for band, share in errors["within"].items()}
                sizes = {"readings": check["readings"], "rmse": errors["rmse"], "largest": errors["largest"]}
                rows.append({"check": name, "model": when} | sizes | shares)
        return DataFrame(rows)
