"""The tuned numbers of `monitor`. Times are in hours, unless a field says otherwise.

A field that names no source is a round figure, chosen by judgement on simulated series of L-Town and C-Town.
`benchmarks/monitoring.py` tries the whole on other seeds. Those also helped to choose which special cases stay.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class ResidualRules:
    """How an hour's readings are set against the model."""

    demand_band: float = 1.35
    """Total demands within this ratio share one linearisation. Head losses then differ by a third at most."""
    least_share: float = 0.05
    """Of the usual demand, under which all hours share one."""
    least_demand: float = 0.1
    """In L/s: the usual demand of a model that has none."""
    wrong_demand: float = 0.2
    """The share by which a district's usual day must miss the model's to replace it: twice the default error."""
    harmonics: int = 4
    """Of the day, that the model's patterns may have wrong."""
    shortest_filling: int = 900
    """Seconds between two levels, under which their rounding hides the inflow."""
    seldom_empty: float = 0.2
    """Of the learning rows. A tank that was empty in fewer has not shown what the network does then."""
    depends_on_tank: float = 0.02
    """Metres or L/s for each metre of a level, from which a sensor is passed over while that tank is stranded."""
    no_flow: float = 1e-9
    """L/s for each metre of lift, under which a link's flow is fixed by the demand behind it."""
    most_followed: int = 4
    """Unmetered switches whose states are read off the pressures. More are mistaken for one another."""
    most_unwatched: int = 40
    """Where they are more, so many are each solved in their other state, for the covariance."""
    steered_share: float = 0.3
    """Of `level_error`, by which a level that is read off the pressures may trail the true one for good."""
    stray_hours: int = 12
    """From any other row, at which a lone one's date is taken as mistyped. A slip of a day is over this."""
    far_off: float = 30.0
    """Metres beyond all that a logger read while learning, from which a reading cannot be right."""
    most_flow: float = 10.0
    """The same for a meter, as a multiple of the largest flow that any read."""


@dataclass(frozen=True)
class LearningRules:
    """How what is normal is learnt."""

    fewest_first_hours: int = 48
    """With readings, in the first stretch. Two days are the least that show a day's shape twice."""
    fewest_sensor_hours: int = 24
    """In which a sensor must have been read then."""
    learnt: int = 28 * 24
    """The latest, which are learnt from each day."""
    fewest_learnt: int = 72
    """That it takes to replace what was learnt before."""
    remembered: int = 91 * 24
    """A leak that takes months to grow is seen against those before."""
    block: int = 96
    """With one level: too few for a growing leak to pass for scatter."""
    ridge: float = 5.0
    """A feature's effect is expected to be like an hour's scatter, and some five hours count as one."""
    least_shown: float = 0.05
    """The least share of its scatter that an hour or a sensor is taken to show."""
    least_flow_noise: float = 0.002
    """Of an hour's mean, as a share of the usual demand."""
    rounds: int = 12
    """Of the variance components."""
    excess_by_chance: float = 1.5
    """Times √(sensors / hours). By Marchenko and Pastur, chance alone takes the largest ratio to 1 + 2 of those."""
    memories: tuple[float, float, int] = (1, 64, 19)
    """The least and the most correlation time of the network's scatter, and how many are tried."""
    filling_rounds: int = 3
    """In which the first stretch's gaps are filled, and all is learnt again."""
    level_hours: int = 48
    """Whose mean is the level at which a gap is filled."""
    fewest_sound: float = 1 / 6
    """Of a stretch's hours. With so many in which no tank is stranded, the others are left out."""
    days_apart: tuple[int, ...] = (2, 3, 4)
    """Between two days whose means show how far demands wander."""
    whole_day: int = 20
    """That each of those must have."""
    telling_direction: float = 0.2
    """Of the most that demands move any direction."""
    fewest_directions: int = 3
    """In fewer, wandering demands cannot be told from a leak that grows."""
    wander_by_chance: float = 1.2
    """Times the expected variance of a day's mean, which is itself estimated."""
    wander_held: float = 0.6
    """Of yesterday's estimate of the wander, where today's is lower."""
    wander_hours: int = 168
    """From fewer, a lower estimate is not believed at all."""
    weekday_hours: int = 144
    """In fewer, any day of the model's week can be made to fit."""
    weekday_misfit: float = 0.7
    """Of the assumed day's misfit, under which another day is taken."""


@dataclass(frozen=True)
class DriftRules:
    """What may change between two stretches and be no event."""

    own_demand: float = 0.3
    """Of the stated error of each demand, in a week."""
    common_demand: float = 0.5
    """The same of all together. With the default error, that is 5% in a week."""
    logger: float = 0.003
    """Metres in a week."""
    unseen_logger: float = 0.1
    """The same in a week without readings. With only the first, Bristol's gaps raised false slips."""
    meter: float = 0.002
    """Of the usual demand, in a week."""
    weeks: tuple[float, float] = (0.3, 3.0)
    """The least and the most that those are allowed for."""
    wander_weeks: float = 0.5
    """In which a demand that wanders for days has forgotten where it was."""
    misfit: float = 0.15
    """The share of a change that a linear and uncalibrated model may fail to explain."""
    known_misfit_in_hours: float = misfit / 2
    """The share of a known leak that may show as a change within part of a day."""
    known_misfit_in_days: float = misfit / 4
    unseen_share: float = 0.5
    """By which an effect may be off where it was never seen."""
    growth_hours: int = 96
    """Over which a leak's growth is taken as its rate."""
    least_unseen_hours: int = 12
    """Of growth since its last fit, which is daily."""


@dataclass(frozen=True)
class AlarmRules:
    """When a change raises an alarm, and when that is announced. A statistic is in squared standard deviations."""

    threshold: float = 30.0
    """5.5 deviations, which chance passes once in 10⁷ looks. A year has some 10⁵ that differ."""
    slow_threshold: float = 38.0
    """For a change that is no clear step. At the usual one, C-Town's wandering demands raise false events."""
    repair_threshold: float = 20.0
    """For the end of a known leak, of which there are few to try."""
    clear: float = 60.0
    """At which an alarm need not wait for more hours."""
    sure: float = 0.95
    """The probability at which a cause is taken as known."""
    least_flow: float = 0.007
    """Of the usual demand: the smallest leak that is worth an alarm."""
    least_head: float = 0.1
    """The same of a logger's slip or a source's head, in metres."""
    least_meter_slip: float = 3.0
    """The same of a meter, as a multiple of that leak."""
    least_presence: float = 0.5
    """Of both stretches' hours, for a sensor to count."""
    windows: tuple[tuple[int, int], ...] = ((4, 1), (10, 2), (24, 3), (72, 12), (168, 24))
    """The hours in each, and between two looks at it."""
    baseline: int = 168
    least_baseline: int = 6
    least_hours: int = 3
    """That a change must last. Flushing a main takes less."""
    still_running: float = 0.6
    """Of a young change's other hours: what its last must show. A draw mostly ends within an hour, and not with it."""
    least_ramp: int = 48
    """In fewer, a change is not taken as gradual for its shape alone."""
    patience: int = 9
    """From its start, for which a weak change is given time."""
    longest_hold: int = 36
    """From its first alarm, to tell whether a logger is off, or which leak was repaired."""
    relearning: int = 48
    """After a change that nothing explains, in which the sensors that it moved raise no alarm."""
    moved: float = 3.0
    """Standard deviations of that change, from which a sensor is among those."""
    changing: int = 2
    """Before a break, which belong to neither side of it."""
    step_side: int = 24
    """On either side of a known step, that measure it."""
    steps_looked_across: int = 3
    """The last known steps, across which a slow change is looked for."""
    days_across_steps: int = 3
    """The latest days that are compared across them."""
    fresh_filters: int = 96
    """For which the filters of one look serve as a first test of those like it, for speed."""
    like_hours: int = 8
    """Of the day, in which looks are alike."""


@dataclass(frozen=True)
class NightRules:
    """How the districts' balances are judged. Those of the Bristol Field Lab were in view when these were set."""

    hours: int = 8
    """Of a night. On Bristol and on ten Italian districts, the median over eight scatters a quarter less than three."""
    shown_hours: int = 3
    """The quietest, whose median is the night flow that users know."""
    usual_middle: int = 3
    """The hour of the day round which the night lies, where the flows do not say."""
    spans: tuple[int, ...] = (1, 2, 3)
    """The numbers of last nights that are tried."""
    baseline: int = 7
    """Days that they are set against."""
    fewest_days: int = 2
    remembered: int = 28
    """Days from which the scatter is learnt."""
    longest_lag: int = 4
    """Days between two whose difference shows that scatter."""
    share_error: float = 0.03
    """Of the flow: what a night is expected to scatter by, for the weather."""
    root_error: float = 0.06
    """Times the root of the flow in L/s, for households that draw at random. Bristol has 0.07 for both together."""
    by_day: float = 2.5
    """Times those, in other hours than a whole night. It keeps a day's rough balance from overruling the pressures."""
    prior_days: float = 4.0
    """The weight of that expectation."""
    lasting: float = 0.4
    """The share of a night's variance that the next few have in common with it."""
    drift: float = 0.06
    """Of the flow, in a week without readings."""
    longest_drift: float = 4.0
    """Weeks."""
    leak_error: float = 0.25
    """Of a known leak's flow, in taking it out."""
    threshold: float = 4.5
    """Standard deviations for a leak, where the pressures say nothing. At 3.6, each simulated town had five a year."""
    most_in_common: float = 0.25
    """The largest share of a night's flow that is put down to the weather. With none, L-Town has false leaks."""
    by_pressures: tuple[float, float] = (-6.0, 2.0)
    """The least and the most log odds that they may add. They move the threshold between 5.7 and 4.
    Without them, a third of the 1 L/s bursts that are found under real demands are missed."""
    sudden: float = 7.0
    """Standard deviations in one night, from which a leak is a burst."""
    suspicious: float = 3.0
    """Standard deviations for a meter's fault or a known leak's end, of which there are few to try."""
    least_opposite: float = 1 / 3
    """Of the larger of two opposite steps, that the smaller must be for one meter to explain them."""
    meter_price: float = 4.0
    """Twice the log of the odds against a meter's fault, beside a leak."""
    leak_price: float = 8.0
    """The same for a leak that begins with that fault."""
    cancelling: float = 2.0
    """The χ² under which two opposite steps add up to nothing. With no wait on those, L-Town has a false leak."""
    trust: float = 0.6
    """The power of the pressures' likelihood, in placing a leak that they did not raise. At 1, a quarter of Bristol's
    planted bursts were outside their 90% area."""
    surely_inside: float = 0.8
    """The probability from which a leak is taken to be in one district."""
    confirmed: float = 1.5
    """Standard deviations by which a balance must show a leak, for its flow to be read off that."""
    measuring_hours: int = 72
    """From a leak's start, in which it is."""
    night_to_day: float = 0.1
    """The share by which a leak's flow at night may be off its mean, since it goes with the pressure."""
    denied: float = 4.0
    """Standard deviations by which a balance that shows nothing must fall short of a flow, to rule that out."""


@dataclass(frozen=True)
class LeakRules:
    """How leaks are placed and followed. A prior is beside that of a new leak, which is 1."""

    known_leak_prior: float = 0.5
    """That one known leak has ended or grown."""
    slip_and_leak_prior: float = 0.0075
    """That a logger slips within hours of a burst."""
    flow_misjudged: float = 0.2
    """The share by which two estimates of one flow differ."""
    whole_repair: float = 5.0
    """The weight of a known leak's falling by all of its flow."""
    partial_repair: float = 0.05
    """And by any other amount."""
    most_ended: float = 2.5
    """Times its flow: the most that it can seem to fall."""
    most_corrected: float = 0.3
    """Of its flow: the most that a settled leak can seem to rise at once."""
    burst_grows: float = 0.03
    """The odds that a burst begins to grow, against a gradual leak's. At 1, L-Town misses a burst."""
    young_hours: int = 96
    """For which a leak may still grow fast."""
    gone: float = 0.5
    """Of its flow, below which a leak has ended."""
    audited_hours: int = 36
    """From its start, in which a burst is set against its own baseline each hour. Later, an end raises an alarm."""
    refit_hours: tuple[int, ...] = (8, 46)
    """After its alarm, at which a burst is placed again: with a night's readings, and with two days'."""
    grown: float = 3.5
    """Standard deviations, at which a leak that was no clear burst is taken to grow."""
    daily_growth: tuple[float, float] = (-0.15, 0.5)
    """Of its flow: how far a growing leak is followed in a day. More is an event."""
    outgrown: float = 1.3
    """The multiple of the flow at its last fit, at which a growing leak is placed again."""
    most_placing_days: int = 4
    settled_hours: int = 21 * 24
    settled_growth: float = 1.03
    """With less than this ratio in so many hours, a leak is no longer followed."""
    solved_states: int = 3
    """That stand for all those of a stretch: low, middling and high demand."""
    least_tried: float = 1e-3
    """Of the usual demand. A smaller leak is lost in the solver's rounding."""
    most_centres: int = 300
    """The likeliest pipes, which are counted round each pipe to start at."""
    as_good: float = 0.01
    """A probability that is no reason to start elsewhere."""
    long_search: float = 1000.0
    """Metres of pipe, from which more loggers are proposed: about what a crew sounds in a shift."""
    more_loggers: int = 3
    busy: float = 0.8
    """The quantile of demand that they are planned for."""
    unlikely: float = 1e-3
    """Of the likeliest pipe's probability, under which a pipe does not count in that plan."""
    flow_quantiles: tuple[float, float] = (0.05, 0.95)
    """Of `flow_range`."""


@dataclass(frozen=True)
class SensorFaultRules:
    """When a sensor is at fault. Scatter is in standard deviations."""

    silent_hours: int = 12
    stuck_hours: int = 4
    times_the_longest: int = 3
    """Such run while learning, which a fault must last too."""
    spike: float = 8.0
    """From what the other sensors say."""
    erratic_jumps: int = 6
    """Of that size from one hour to the next, within a steady stretch."""
    steady_hours: int = 72
    """A logger is taken back when its offset is the same in two such stretches."""
    settled_within: float = 0.5
    """Of an hour's scatter: the same."""
    sound_within: float = 2.0
    """Of an hour's scatter: no offset."""
    drifted: float = 0.1
    """Metres between two such stretches, at which what began like a slip is a drift."""
    relapse_hours: int = 60 * 24
    """Within which a drift of the same logger is the same fault."""
    recent_hours: int = 168
    """Whose residuals are what the loggers should go on to show, when a pump's meter is checked."""
    fewest_recent_hours: int = 72
    least_misfit: float = 1.0
    """Metres over all loggers, under which no meter is questioned."""
    unusual_misfit: float = 3.0
    """The same, as a multiple of the recent hours'."""
    misfit_left: float = 0.4
    """The share that may be left with the pump in its other state, for its meter to be denied."""
    pump_check_noise: float = 0.1
    """Metres that each logger is allowed in that check."""


@dataclass(frozen=True)
class KnownWorkRules:
    """When logged work explains a change."""

    slack: int = 3
    """By which a crew's times and ours may differ."""
    longest_job: int = 48
    """Longer work is a state that is entered and left, such as a shut valve."""
    lingering: tuple[int, int] = (8, 30)
    """After the work, in which a draw's end may go unseen: by the hourly watch, and by the night's."""
    alike: float = 0.7
    """Of the best explanation's χ², that work at the logged place must explain."""


@dataclass(frozen=True)
class ForecastRules:
    """How what was learnt becomes the errors of a plan."""

    factors: tuple[float, float] = (0.05, 20.0)
    """The least and the most on an hour's errors."""
    least_demand_scale: float = 0.3
    """Of the stated error of demand, which readings that hardly feel it would put at 0."""
    least_error: float = 1e-3
    """Metres, L/s or a share."""


@dataclass(frozen=True)
class CaveatRules:
    """What is worth a warning."""

    many_spikes: int = 5
    spiky_share: float = 0.01
    """Of all hours."""
    noisy_logger: float = 1.5
    """Metres of hourly scatter: more than most bursts move a logger."""
    noisy_meter: float = 0.15
    """The same, as a share of the usual demand."""
    rise_days: int = 3
    """On either side of a rise in demand."""
    least_rise: float = 0.03
    """Of the usual demand."""
    clear_rise: float = 4.0
    """Standard deviations, by the scatter of those days."""


RESIDUALS = ResidualRules()
LEARNING = LearningRules()
DRIFT = DriftRules()
ALARMS = AlarmRules()
NIGHTS = NightRules()
LEAKS = LeakRules()
SENSOR_FAULTS = SensorFaultRules()
KNOWN_WORK = KnownWorkRules()
FORECAST = ForecastRules()
CAVEATS = CaveatRules()
