"""The core's tuned numbers. A field that names no source is a round figure, chosen by judgement and not fitted."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ScreeningRules:
    """Which readings cannot be right. Pressures and levels are in metres."""

    far_off: float = 15.0
    """From the model: more than any leak or error of the model that could still be fitted."""
    far_over_median: float = 5.0
    """Times the median logger's distance from the model, which a logger must pass too before it is left out."""
    model_error: float = 5.0
    """Beyond all that the model gives in a day. A pump moves a logger far, and need not run when the model's does."""
    absurd: float = 500.0
    """From the usual pressure: twice the rating of any main."""
    never_zero: float = 5.0
    """A usual pressure, above which a reading of exactly 0 is a logger's way of writing nothing."""
    stuck_rows: int = 5
    """Equal readings, from which a logger can be called stuck."""
    flat_hours: float = 12.0
    """Of equal readings, from which a sensor that is otherwise lively is dead for that time."""
    dry_hours: float = 3.0
    """With no pressure, from which a logger is off its main. Shorter losses of pressure may be a burst or a draw."""
    lively_run: float = 1.5
    """The mean length of its other runs of equal readings, under which it is lively."""
    least_influence: float = 0.02
    """Of the most that a boundary moves any logger: the least by which it must move the one that is to show it."""
    least_movement: float = 0.03
    """That a stuck logger should have shown: three times the usual rounding."""
    first_day_samples: int = 24
    """The times of the first day at which the model is solved, to tell what it usually reads."""
    most_strays: int = 3
    """Rows together that can have a mistyped date."""
    rows_for_a_stray: int = 6
    """Other rows for each of those. With fewer, the file may be of spot readings."""
    stray_days: int = 200
    """From any other row. A hydrant's test may be months from the loggers' week, so this is a wrong year."""
    dry: float = 1.0
    """Under which a logger is dry. Two that were left in the open air in Bristol stay within 0.4 of 0."""
    level_margin: float = 0.5
    """By which a level may be under a tank's floor, or over its overflow."""
    overflow: float = 1.1
    """Times a tank's highest level in the model."""
    fastest: float = 15.0
    """In m/s. No main carries more."""
    most_carried: float = 5.0
    """Times the model's largest flow, which a link with a nominal bore may carry."""
    most_pumped: float = 2.0
    """Times a pump's run-out flow. Its curve may be old, or its meter that of several pumps."""
    most_pumped_without_curve: float = 50.0
    """Times the model's largest flow."""
    most_speed: float = 1.5
    """Of a pump, as a share of that of its curve."""
    pump_backflow: float = 0.05
    """Of the model's largest flow, that a stopped pump's meter may read backwards."""


@dataclass(frozen=True)
class UnitRules:
    """When readings look like another unit or sign than they were read in."""

    least_miss: float = 2.0
    """Metres from the model, under which no unit is questioned."""
    least_miss_share: float = 0.2
    """The same, as a share of the pressure. The closest two units, psi and metres, are 0.3 apart."""
    clearly_better: float = 4.0
    """The factor by which another unit must cut the miss."""
    one_logger_miss: float = 3.0
    """Metres from the model, within which another unit is suggested for a single logger."""
    fewest_flows: int = 6
    """Readings of a meter that it takes to compare it with the model."""
    least_flow_miss: float = 0.25
    """L/s from the model, under which it is not questioned."""
    least_correlation: float = 0.8
    """With the model's flow, from which a meter is taken to follow it."""
    slope_within: float = 0.25
    """Of its ratio to the model. A valve that only helps out at the peak has a ratio far from its slope."""
    reversed_within: float = 0.2
    """Of −1: a meter's ratio to the model."""
    nearest_flow_unit: float = 2.0
    """A smaller ratio may as well be the model's error of demand."""
    flow_unit_within: float = 0.15
    """The share by which a ratio may differ from that of two units."""


@dataclass(frozen=True)
class CrossCheckRules:
    """When sensors look swapped, on another clock, or like levels in another unit. Pressures are in metres."""

    hours: int = 48
    """From the first reading, that are replayed."""
    most_rows: int = 48
    clearly_better: float = 3.0
    """The factor by which another clock, or another unit of level, must cut the miss."""
    least_level_miss: float = 0.5
    """Of the median pressure, under which no level is questioned."""
    fewest_loggers: int = 5
    """With fewer, two that are swapped cannot stand out from the median."""
    least_swap: float = 0.5
    stands_out: float = 3.0
    """Times the median logger's miss."""
    left_by_a_swap: float = 0.25
    """Of each one's miss. A shut link between two loggers would leave as much as it found."""
    fewest_sensors: int = 3
    """With fewer, it cannot be told whose clock is off."""
    fewest_rows: int = 16
    least_gain: float = 0.05
    """Metres or L/s of misfit, under which no clock is questioned."""
    least_share: float = 0.1
    """The same, of the sensor's own standard deviation. Half an hour puts a smooth daily swing off by 0.13."""
    left_by_a_lag: float = 0.25
    """Of that deviation."""
    same_time: int = 300
    """Seconds."""


@dataclass(frozen=True)
class DistrictRules:
    """How a district's balance sets its demand."""

    most_factor: float = 20.0
    """On the model's. A model may have next to nothing at night, and a real district has its leaks."""
    district_error: float = 0.15
    """The error of a whole district's demand, as a share of a single junction's. A round figure: on the Bristol Field
    Lab's weeks of May and June, 0.05 does about as well."""
    free_demand: float = 1.0
    """The standard deviation of a demand that the meters alone are to fix, as a share of it."""


@dataclass(frozen=True)
class OperationRules:
    """How tanks and switches are imposed. Levels and pressures are in metres."""

    at_limit: float = 0.025
    """From a limit, within which a tank is read as full or empty: a few times a level's rounding."""
    near_limit: float = 0.2
    """From a limit, within which a survey's level does not say whether the tank's links are shut."""
    just_inside: float = 0.01
    """From a limit, where EPANET leaves the links open."""
    telling_misfit: float = 2.0
    """At some logger, from which a tank near its limit is tried in its other state. Less could be roughness."""
    limit_choices: int = 10
    """The most sets of such tanks to try: all sets of three tanks, or all ones and pairs of four."""
    idle_share: float = 0.05
    """Of a link's design flow: what its meter may show while it stands still."""
    design_velocity: float = 1.0
    """In m/s: the rule of thumb for mains, for a link that has no pump curve."""
    stopped_share: float = 0.25
    """Of the model's flow, under which an idle meter stops its link."""
    cut_off: float = 100.0
    """Only a zone that loses its supply falls so far."""
    wrong_switch: float = 0.2
    """The standard deviation of an unmetered switch's state, as if it were wrong one time in 25."""


@dataclass(frozen=True)
class BoundaryRules:
    """How what an operator sets is taken from the readings."""

    least_throttling: float = 2.0
    """The loss coefficient from which a TCV is a throttle. An open gate valve has 0.2, and a butterfly valve 1."""
    curve_rows: int = 24
    """At which a pump is set against its curve."""
    off_curve: float = 0.03
    """Of the curve's head: more than a logger's height or a meter's error would put it off."""
    setting_rows: int = 200
    """At which a valve is set against its setting."""
    at_setting: float = 0.3
    """Metres, within which a logger reads a valve's setting."""
    most_droop: float = 1.0
    """Metres by which a PRV that regulates may give way as its flow rises."""
    often: float = 0.8
    """The quantile that stands for what happens often: in a fifth of the rows."""
    falls_with_demand: float = 0.7
    """The correlation that shows it."""
    tested_rows: int = 48
    """The latest, by which a filter tests whether a head or a setting is still the model's."""
    by_chance: float = 1e-4
    """The probability under which it is not. Each row has three tests, so chance passes it once in weeks."""
    free_head: float = 30.0
    """Metres: the standard deviation of a head or a loss that the sensors alone are to fix."""
    free_speed: float = 0.3
    """The same for a pump's speed, as a share of it."""
    speed_error: float = 0.003
    """Of a speed that is logged: its rounding to a per cent."""
    remembered: int = 2688
    """Readings from which a silent sensor's habit is taken: four weeks at 15 minutes."""
    tolerance: float = 0.02
    """Metres or L/s from a reading, within which a search for a boundary's value ends: about its rounding."""
    flow_share: float = 0.01
    """And this share of a flow on top."""
    most_steps: int = 8
    longest_step: float = 8.0
    """Times the first."""
    sweeps: int = 2
    """Through the boundaries that are searched for, since each moves the others' sensors."""


@dataclass(frozen=True)
class SwitchingRules:
    """How the states of unmetered switches are read off the pressures. A price is twice the log of the odds against."""

    switch_price: float = 6.0
    """Odds of 20. A switch is far commoner than what follows."""
    logger_price: float = 8.0
    leak_price: float = 12.0
    freedom: float = 4.0
    """The degrees of freedom of Student's t, since the stated errors are guesses."""
    least_offset: float = 0.05
    """Metres that each logger is allowed, since one row is compared with the model and with no baseline."""
    least_flow_noise: float = 1.0
    """The same for a meter, in L/s."""
    few: int = 3
    """So many switches are tried at nearly every row. More are tried only at a row that does not fit, for speed."""
    good_fit_of_few: float = 0.02
    """The χ² for each reading, under which none is tried."""
    good_fit_of_many: float = 0.3
    most_switched: int = 6
    """At one row."""
    fresh_seconds: int = 2 * 3600
    """For which one linearisation serves."""


@dataclass(frozen=True)
class EvidenceRules:
    """The priors that all hypotheses share. Each has its own weight and scales in its class."""

    network_inflations: tuple[float, ...] = (0.003, 0.02, 0.1, 0.25, 0.5, 0.7, 1, 1.4, 2, 4)
    """Factors on the network's stated errors, which the readings weigh. A simulated leak has almost none."""
    sensor_inflations: tuple[float, ...] = (0.06, 0.2, 0.5, 1, 2, 4, 10, 30)
    """The same for the sensors' own: from a millimetre's rounding to a logger of 15 cm."""
    rounding: float = 3e-4
    """Metres: the standard deviation of rounding to a millimetre, and so the least that a logger errs."""
    flow_shares: tuple[float, ...] = (0.01, 0.04, 0.15, 0.6)
    """Scales of a leak whose flow is not known, as shares of the demand."""
    meter_fault: float = 0.2
    """The share of the usual demand that is to a meter what a metre is to a logger."""
    demand_swing: float = 0.2
    """The share of all demands that goes with a metre of wrong heads."""
    most_links: int = 2000
    """Where a rival is tried on each link, an even sample of so many stands for all, for speed."""


@dataclass(frozen=True)
class ChangeRules:
    """When a series has a step, and what shape a change has."""

    sudden: float = 8.0
    """The χ² by which a step must fit better than any ramp, to have come at once: nearly three deviations."""
    shortest_ramp: int = 24
    """Hours. A shorter one cannot be told from a step under a day's swing of demand."""
    lasting_end: float = 0.4
    """Of its mean: the least that a lasting rise has in its last quarter."""
    longest_lag: int = 24
    """Rows over which a correlation is summed."""
    faded: float = 0.05
    """A correlation at which that sum ends."""
    least_step: float = 0.03
    """Metres: three times the usual rounding."""
    step_over_scatter: float = 4.0
    """The standard deviations of single rows that a clear step has."""
    few_rows: float = 4.0
    """Widens that by this over the degrees of freedom, much as Student's t would."""
    fewest_freedom: int = 3
    least_t: float = 10.0
    """Far above any table's, since the residuals are correlated and every row is tried."""


@dataclass(frozen=True)
class RobustnessRules:
    """What a covariance sets aside as it adapts. Thresholds are in deviations from what all other readings predict."""

    outlier: float = 4.0
    """Chance gives that to one reading in 16,000."""
    wrong_height: float = 3.0
    """Of a logger's offset. There are far fewer of those."""
    most_correlation: float = 0.9
    """From one reading to the next, so that a day of hourly readings counts for one at least."""
    rounds: int = 15
    settled_scale: float = 0.03
    """The share by which a last round may move a scale."""
    settled_variance: float = 0.5
    """And an added variance."""


SCREENING = ScreeningRules()
UNITS = UnitRules()
CROSS_CHECKS = CrossCheckRules()
DISTRICTS = DistrictRules()
OPERATION = OperationRules()
BOUNDARIES = BoundaryRules()
SWITCHING = SwitchingRules()
EVIDENCE = EvidenceRules()
CHANGES = ChangeRules()
ROBUSTNESS = RobustnessRules()
