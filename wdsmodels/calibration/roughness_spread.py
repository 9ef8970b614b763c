"""How far single pipes differ from their groups, where the readings show that it is more than usual.

With too narrow a prior, a fit leaves a lasting misfit and puts it down to errors of demand, which then hide it.
"""

from wdsmodels.calibration.fitting import Fit
from wdsmodels.calibration.tuning import SCALES


def likeliest_widening(fitted: Fit) -> float:
    """The factor on the roughness error that maximises the marginal likelihood; 1 unless it does so clearly."""
    usual, innovations = fitted.covariance, fitted.innovations
    limits = {**fitted.target.limits, "pipes": SCALES.widening}
    wider = usual.adapted(innovations, limits)
    saved = usual.deviance(innovations) - wider.deviance(innovations)
    return wider.scale("pipes") if saved > SCALES.clear_widening else 1.0
