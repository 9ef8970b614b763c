"""The tuned numbers of `calibrate`. A deviance of 1 is one standard deviation, and of 9 three.

A field that names no source is a round figure, chosen by judgement while watching planted surveys of Net3 and Modena,
and Stoke Lane's readings. `benchmarks/calibration.py` tries the whole on other seeds.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import log

Range = tuple[float, float]


@dataclass(frozen=True)
class PriorRules:
    """What the fitted values may be, beside the errors that every command takes."""

    group_error: float = 0.2
    zone_error: float = 0.2
    of_heights: float = 4.0
    """Darcy-Weisbach's ε must be off by so many times the share of C, to move the head loss as much."""
    hazen_williams: Range = (40.0, 150.0)
    """From badly tuberculated iron to new plastic, as are the next two."""
    darcy_weisbach: Range = (0.001, 20.0)
    """In millimetres."""
    chezy_manning: Range = (0.008, 0.035)
    tallest_roughness: float = 0.2
    """Of the bore."""
    lumped: float = 2.0
    """A pipe that is rougher than any real one stands for some other loss, which may be so many times more."""
    demand: Range = (1 / 3, 3.0)
    loss: Range = (1e-4, 1e4)
    """Times the first guess of a throttled link's: no limit in effect."""
    loss_error: float = 2.0
    """Of its logarithm, since next to nothing is known of it."""
    head_error: float = 3.0
    """Metres, of a head that is in question."""
    most_rise: float = 8.0
    """Metres: short of an atmosphere, so that absolute pressures do not pass for a head."""
    most_resetting: float = 20.0
    """Metres by which a valve's setting may differ, as after pressure management. Bristol's is up to 9 lower."""
    setting_swing: float = 0.5
    """Metres by which such a setting moves from row to row. It is only a start, which the readings rescale."""
    margin: float = 0.06
    """By which a logarithm can pass its range. It keeps C under 160."""
    at_limit: float = 0.1
    """The slope of a value that has levelled off."""
    determined: float = 0.5
    """Of the variance that a value has on its own: the readings must remove this much."""


@dataclass(frozen=True)
class ScaleRules:
    """The factors that the residuals may put on the standard deviation of each part of the covariance."""

    in_the_fit: Mapping[str, Range] = field(
        default_factory=lambda: {
            "noise": (1, 100),
            "demand": (0.1, 20),
            "common": (0.1, 3),
            "meters": (1, 100),
            "settings": (0.01, 10),
        }
    )
    """No instrument is trusted more than is usual, since a real model's faults would then pass for roughness. With
    the error of demand fixed at 10%, Stoke Lane's later days were fitted far worse."""
    in_the_search: Mapping[str, Range] = field(
        default_factory=lambda: {
            "noise": (0.1, 100),
            "offset": (0.1, 2),
            "pipes": (0.1, 1.5),
            "groups": (0.2, 1),
            "levels": (0.1, 2),
        }
    )
    """Beside those or in their place. The search for suspects takes what the readings show."""
    of_demand_far_off: Mapping[str, float] = field(default_factory=lambda: {"demand": 0.1, "common": 0.1})
    far_off: Mapping[str, Range] = field(default_factory=lambda: {"noise": (1, 1e3), "meters": (1, 1e3)})
    away_from_a_fit: Mapping[str, Range] = field(default_factory=lambda: {"noise": (0.3, 1e3), "meters": (1, 1e3)})
    """There, what is not linear counts as noise."""
    lasting_demand: Range = (0.1, 1.5)
    widening: Range = (1.0, 4.0)
    """Of the roughness error, once the suspects are named. The Bristol Field Lab's week of May asks for 3.7."""
    clear_widening: float = 9.0
    """The deviance that it must save."""
    unhidden: Mapping[str, float] = field(default_factory=lambda: {"pipes": 0.2, "groups": 0.2})
    """At which a further suspect is sought, where the last one has left the roughness error wider than usual."""
    least_for_closures: float = 1 / 3
    """Of the lasting errors, which a few loggers can make look smaller by chance."""
    fewest_rows: int = 4
    """Fewer say nothing of how readings scatter."""


@dataclass(frozen=True)
class FitRules:
    """Which rows are fitted, and how Gauss-Newton steps."""

    most_readings: int = 1000
    """The algebra grows with their cube, and more rows would mostly repeat the same errors."""
    fitted_rows: tuple[int, int] = (12, 48)
    """For each sensor, at least and at most."""
    compared_rows: int = 200
    large_survey: float = 1.5e6
    """Links × readings, from which the search for suspects is brief: on fewer rows, and with short fits. Stoke Lane
    has under half of this, and the Bristol Field Lab twice as much."""
    brief_readings: int = 450
    brief_rows: int = 8
    """For each sensor, at least."""
    brief_first_steps: int = 8
    brief_steps: int = 3
    """Of a fit that starts from a like one."""
    large_steps: int = 8
    """The same, on all the rows of a large survey."""
    share_in_tests: float = 1 / 3
    """Of the rows, that go to hydrant tests first."""
    rows_for_gaps: int = 5
    """Times the rows for each sensor: the most in all, where sensors are read at different times."""
    readings_for_gaps: float = 1.3
    """The same for the readings, where the other sensors are read too in the rows that a patchy one needs."""
    early_share: float = 2 / 3
    """Of the rows: those from which the others are predicted."""
    shut_tank: float = 10.0
    """Metres at the logger that most feels a tank near its limit: so much that nothing is learnt in that direction."""
    most_steps: int = 25
    inner_steps: int = 5
    """On one linearisation."""
    strides: tuple[float, ...] = (1.0, 0.5, 0.2, 0.05)
    near: float = 10.0
    """The deviance that a step still promises, under which the errors are no longer all taken as noise."""
    converged: float = 0.5
    inner_converged: float = 0.1
    reruns: int = 2
    """Of the calibrated model, whose offsets move the boundaries."""
    boundary_tolerance: float = 0.5
    """Metres by which the offset of a boundary's logger may change with no rerun. The linearisation carries less."""


@dataclass(frozen=True)
class SuspectRules:
    """When a link or a head is named."""

    odds: float = 3.0
    """That a link is in a wrong state, against none."""
    strong: float = 2 * log(10)
    """The deviance beyond those odds, under which chance names a link now and then."""
    alike: float = 9.0
    least_likeness: float = 0.3
    """The cosine between two links' effects, under which they are no rivals."""
    better: float = 1.0
    """By which a rival must lead, to be fitted in a suspect's place."""
    throttle_lead: float = 9.0
    """The same for a throttled link in the place of a shut one, which needs no fitted size."""
    near: float = 45.0
    refits: int = 3
    """So many rivals that are not alike, but near, get a fit of their own."""
    nearly_all: float = 0.03
    """Of the evidence of all suspects. A large effect is modelled no closer, so a suspect with less is none."""
    least_effect: float = 0.2
    """Metres at some logger. Under this, nobody would be sent out."""
    too_rough: float = 2.0
    """Prior deviations by which a pipe is rougher than its group."""
    rough_pipes: int = 2
    head_trials: int = 2
    least_rise: float = 0.6
    """Metres: twice the usual offset. Under this, a head cannot be told from the loggers' datum, as at Stoke Lane."""
    unmoved: float = 0.1
    """Metres at a logger for each metre of a head, under which the logger does not stand behind it."""
    outdone: float = 3.0
    """Where links save so many times what heads do, the heads only stood in for them, and no second search is made."""
    later_rows: int = 32
    """For each sensor, of the days that were not fitted, at which a suspect is tried."""
    fewest_later_rows: int = 6
    harm: float = 0.02
    """The share by which it must raise their mean miss, to be dropped. Less is a tie."""
    harm_deviations: float = 2.0
    """The same, in standard errors over the rows."""
    ruled_out: float = -9.0
    """The evidence for a closure."""
    closure_sizes: tuple[float, float, int] = (0.5, 2, 5)
    """Of its true effect, for the modelled one, since its detours' roughness is not known; and how many are tried."""
    closure_work: float = 1e6
    """The network's links × the closures that are tried × the rows at which each is solved: a few seconds."""
    closure_rows: tuple[int, int] = (3, 8)


@dataclass(frozen=True)
class TrialRules:
    """How links are tried on full hydraulics. Most of these trade time for thoroughness."""

    size_error: float = 0.4
    """Of a head loss whose roughness is off by a fifth."""
    throttle_price: float = 4.0
    """What Occam's factor of a loss coefficient comes to in a fit's deviance."""
    least_influence: float = 1e-4
    """Metres at a logger, for each metre of loss in a link."""
    least_effect: float = 1.0
    """In standard deviations."""
    shortlist: int = 12
    same_shape: float = 0.98
    """The cosine from which one signature stands for another in the shortlist."""
    proposal_gap: float = 0.02
    proposal_nodes: int = 300
    """Of branch and bound, whose answer is only a proposal."""
    screening_work: float = 3e5
    """The network's links × the candidates that are solved at one row."""
    screened: tuple[int, int] = (150, 400)
    switched: int = 12
    """Of those, the ones that are then solved at every row."""
    share_solved: float = 0.25
    """The same, among a suspect's rivals."""
    throttled: int = 4
    """Once roughness has taken up a part of a loss, the linearisation may not rank its link first."""
    resizings: int = 4
    resizing_range: Range = (0.2, 5.0)
    """Of the factor on a throttled link's effect that one of them aims for."""
    giving_way: float = 1.5
    """The power of that factor which the loss needs, as the flow falls."""
    sized: float = 0.05
    """The share by which the effect may stay off."""
    patience: int = 8
    """Trials in a row that come nowhere near the best."""


@dataclass(frozen=True)
class TypicalDayRules:
    """How measured boundaries are written into the model."""

    least_move: float = 0.005
    """Of a setting, that gets a control of its own."""
    large_consumer: float = 0.1
    """Of its district's demand."""
    fewest_duties: int = 3
    """Rows in which a pump ran, that it takes to fit its curve."""
    gain_error: float = 0.5
    """Metres, of one row about a pump's curve."""
    flattest: float = 0.01
    """Of the usual steepness. EPANET needs a curve that falls."""


@dataclass(frozen=True)
class DiagnosisRules:
    """When readings are refused or get a warning."""

    absurd: float = 5.0
    """Metres of the typical logger's offset, or of the typical residual of a fit."""
    clear_swap: float = 30.0
    """The deviance that swapping two loggers saves."""
    least_swap: float = 0.5
    """Metres between them."""
    sure_swap: float = 0.25
    """The share of that by which each may miss the other's place."""
    likely_swap: float = 0.5
    """A shut link between two loggers puts each off by half of their difference."""
    quiet_hours: float = 0.75
    """The quantile of pressure above which roughness matters least."""
    one_cause: float = 3.0
    """The factor by which a unit, a datum or a clock must cut the misfit, to be named as its cause."""
    nearest_unit: float = 1.25
    """No two units of pressure are closer: psi and m are 1.42 apart."""
    near_atmosphere: float = 1.5
    """Metres."""
    clock_rows: int = 12
    clock_misfit: float = 0.3
    """The share of the readings' swing that may be left with the clock put right."""
    common_offset: float = 3.5
    """Standard deviations of the offsets' mean."""
    much_noise: float = 2.0
    """Times the stated noise."""
    meter_miss: float = 0.1
    """Of its mean flow."""
    steady_meter_miss: float = 0.03
    """The same for a district's demand, where the miss is above its own scatter."""
    steady_offset: float = 0.25
    """Of a large offset: the most that a logger may scatter about it, for that to be its height."""
    steady_scatter: float = 1.0
    """The same in metres, however large the offset is."""
    stray_share: float = 0.25
    """Of the readings of a logger that is absurdly far off at times: with more outliers, it is left out. Bristol's
    logger that stands outside the network has about half."""
    least_swing: float = 0.5
    """Metres by which the typical logger must move, for a height to be told from a loss of head."""
    often_at_limit: float = 1 / 6
    """Of the rows, as is the next."""
    often_silent: float = 0.1
    departure: float = 6.0
    """Times a logger's root mean square in the fitted rows: from this, a later miss is a change and no scatter."""
    least_departure: float = 1.0
    """Metres."""
    left_by_departures: float = 0.8
    """Of the error at later times. With more, they are not worth a warning."""
    left_by_a_suspect: float = 0.25
    """Of the error before the fit. With less, warnings about the readings' unit and time are withdrawn."""


PRIORS = PriorRules()
SCALES = ScaleRules()
FITTING = FitRules()
SUSPECTS = SuspectRules()
TRIALS = TrialRules()
TYPICAL_DAY = TypicalDayRules()
DIAGNOSIS = DiagnosisRules()
