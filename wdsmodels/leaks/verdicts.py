"""What the noise-aware fit concludes, as keys of a solution and in words."""

from collections.abc import Mapping
from typing import Any

from wdsmodels.leaks.bayes import Posterior
from wdsmodels.messages import some
from wdsmodels.network.model import Network, sensor_name

_DETECTED = 0.9
_SUGGESTED = 0.5
EXPLANATIONS = {
    "leak": "a leak",
    "none": "nothing unusual",
    "logger": "a logger that is off",
    "rise": "pressures that rose",
    "operation": "another level, setting, valve or demand",
    "unexplained": "nothing that fits",
}
_CAUSES = {
    "rise": "Pressures rose, as after a repair or with the two files swapped.",
    "operation": "They fit better a network that is run otherwise than the model: a tank's level, a source's head, a "
    "valve, or the overall demand.",
    "unexplained": "Nothing fits them: check the time, the units, the loggers' elevations and the model.",
}


def verdict(network: Network, posterior: Posterior) -> dict[str, Any]:
    chances = posterior.explanations
    detected = chances["leak"] >= _DETECTED
    explanation = "leak" if detected else max((name for name in chances if name != "leak"), key=chances.__getitem__)
    faulty = [each for each in posterior.suspects if each.is_sure]
    if explanation == "logger" and not faulty and chances["leak"] <= _SUGGESTED:
        faulty = posterior.suspects
    return {
        "leak_probability": chances["leak"],
        "leak_detected": detected,
        "explanation": explanation,
        "explanations": chances,
        "faulty_loggers": [
            {
                "sensor": sensor_name(network, each.sensor),
                "offset": each.offset,
                "unit": "m" if each.sensor < len(network.junction_ids) else "L/s",
                "set_aside": each is not posterior.suspects[-1],
            }
            for each in faulty
        ],
    }


def headline(found: Mapping[str, Any]) -> str:
    if found["leak_detected"]:
        return "The readings show a leak"
    if found["leak_probability"] > _SUGGESTED:
        return "The readings suggest a leak, but do not settle it"
    return "The readings do not show a leak"


def format_chance(probability: float) -> str:
    """No fit is certain, so neither 0 nor 100% is ever shown."""
    return "over 99.9%" if probability > 0.999 else "under 0.1%" if probability < 0.001 else f"{probability:.1%}"


def cautions(found: Mapping[str, Any], by_bayes: bool = True) -> list[str]:
    offsets = [
        f"{each['sensor']} reads {abs(each['offset']):.2f} {each['unit']}{' of head' * (each['unit'] == 'm')} "
        f"{'low' if each['offset'] < 0 else 'high'}"
        for each in found["faulty_loggers"]
    ]
    is_aside = by_bayes and any(each["set_aside"] for each in found["faulty_loggers"])
    loggers = [f"It seems that {some(offsets)}" + (", so it is left out of the fit." if is_aside else ".")] * bool(
        offsets
    )
    if found["leak_detected"]:
        return loggers
    opening = f"{headline(found)}: its probability is {format_chance(found['leak_probability'])}."
    if found["leak_probability"] > _SUGGESTED:
        rival = f"The next likeliest is {EXPLANATIONS[found['explanation']]}."
        return [" ".join([opening, rival, *loggers, "More hours of readings, or more loggers, would tell them apart."])]
    sentences = [
        opening,
        *loggers,
        _CAUSES.get(found["explanation"]),
        "The ranking is of where one could be hiding.",
    ]
    return [" ".join(filter(None, sentences))]
