"""The tuned numbers of `locate`. A field that names no source is a round figure, chosen by judgement and not fitted."""

from dataclasses import dataclass


@dataclass(frozen=True)
class WindowRules:
    """How rows of readings become loadings."""

    most_rows: int = 4032
    """Two weeks at five minutes. A longer file is thinned evenly, for speed."""
    polished_rows: int = 12
    """Up to so many, each is solved below EPANET's rounding. In more, the noise is far above that."""
    longest_filling: int = 3 * 3600
    """Seconds between two levels, beyond which a pump may have come and gone unseen."""
    level_rounding: float = 0.005
    """Metres: the error in the difference of two levels that are rounded to a centimetre."""
    most_steps: int = 8
    fewest_rows: int = 6
    """In which a step is looked for."""
    rows_for_a_trend: int = 8
    """For each power of the demand that is fitted beside a step."""
    least_swing: float = 0.1
    """Of the peak demand. With less, no power of it is fitted."""
    demand_bands: int = 3
    """Night, day and peak."""
    narrowest_band: float = 0.1
    """Of the peak demand, so that a steady stretch is one loading."""
    narrowest_short_band: float = 0.2
    """The same in a file of up to two hours."""
    most_loadings: int = 12
    """Each is a hydraulic solve for every leak that is tried."""
    fewest_hours: int = 6
    """From which the residuals' own wander is added to their covariance."""


@dataclass(frozen=True)
class FittingRules:
    """How leaks are fitted. All but the first trade time for accuracy."""

    lasting_share: float = 0.5
    """Of the variance of a demand, a level or a logger: what no length of time averages away. Half, for not knowing."""
    work: float = 5e6
    """Solves × links, for each number of leaks: about two seconds."""
    solves: tuple[int, int] = (300, 3000)
    """The least and the most that this work comes to."""
    fewest_solves: int = 130
    """In a pass: enough for every pipe of a small network."""
    fewest_sets: int = 25
    """The same, however many states each takes."""
    passes: int = 8
    settled_flow: float = 1e-3
    """The share by which a set's flows must move for it to be solved again."""
    reach: float = 15.0
    """In log evidence below the best single leak: how far down the list the corrections go."""
    positions: int = 9
    """Along a pipe, with both its ends."""
    middle_share: float = 0.25
    """Of a pipe's prior, that goes to its middle, for a pipe that leaks all along. BattLeDIM's bursts need it."""
    pipes_along: int = 200
    """The likeliest, which are tried at each position."""
    pipes_solved_along: int = 12
    """Of those, the ones that each pass solves at their likeliest position."""
    passes_along: int = 3
    near_junction: float = 0.3
    """Of a pipe's length from its middle. Beyond it, every pipe that meets at that end is solved too."""
    sets_extended: int = 1200
    """The best sets of one size, that are tried with every further pipe."""
    sets_exchanged: int = 100
    sets_kept: int = 6000


@dataclass(frozen=True)
class VerdictRules:
    """What is declared."""

    detected: float = 0.9
    """The probability from which a leak is declared."""
    suggested: float = 0.5
    tempering: float = 0.45
    """On the log odds of a leak, where several switches have no meter. It was set on leak-free trials of C-Town."""
    sure_odds: float = 20.0
    """At which a sensor is set aside."""
    stands_out: float = 0.9
    """The probability that it is this sensor, if it is any."""
    least_offset: float = 0.15
    """Metres. Less is a model's ordinary error."""
    most_aside: int = 4
    loggers_for_one_aside: int = 3
    """If more than a third are off, it is the model that is."""
    search_area: float = 0.9
    """The probability that it holds."""
    always_ranked: int = 20
    negligible: float = 1e-4
    """A probability, under which a further pipe is not listed."""
    unit_flow: float = 0.5
    """In L/s: the one unit of leak that Sousa et al. state."""


WINDOWS = WindowRules()
FITTING = FittingRules()
VERDICTS = VerdictRules()
