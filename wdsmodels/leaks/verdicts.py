"""What the noise-aware fit concludes, as keys of a solution and in words."""

from collections.abc import Mapping
from typing import Any

from wdsmodels.estimation.hypotheses.rivals import explanations
from wdsmodels.estimation.sensors.kinds import Sensors
from wdsmodels.leaks.bayes import LeakPosterior
from wdsmodels.leaks.tuning import VERDICTS
from wdsmodels.messages import Message, Notice, joined


def verdict(sensors: Sensors, posterior: LeakPosterior) -> dict[str, Any]:
    chances = posterior.explanations
    is_detected = chances["leak"] >= VERDICTS.detected
    rival = max((name for name in chances if name != "leak"), key=chances.__getitem__)
    faulty = [each for each in posterior.faulty if each.is_sure]
    if not faulty and rival == "logger" and chances["leak"] <= VERDICTS.suggested:
        faulty = posterior.faulty
    return {
        "leak_probability": chances["leak"],
        "leak_detected": is_detected,
        "explanation": "leak" if is_detected else rival,
        "explanations": chances,
        "faulty_loggers": [
            {
                "sensor": sensors[each.column].name,
                "offset": each.offset,
                "unit": sensors[each.column].unit,
                "set_aside": each is not posterior.faulty[-1],
            }
            for each in faulty
        ],
    }


def headline(found: Mapping[str, Any]) -> str:
    if found["leak_detected"]:
        return "The readings show a leak"
    if found["leak_probability"] > VERDICTS.suggested:
        return "The readings suggest a leak, but do not settle it"
    return "The readings do not show a leak"


def format_chance(probability: float) -> str:
    """No fit is certain, so neither 0 nor 100% is ever shown."""
    return "over 99.9%" if probability > 0.999 else "under 0.1%" if probability < 0.001 else f"{probability:.1%}"


def cautions(found: Mapping[str, Any], by_bayes: bool = True) -> list[Notice]:
    """Only `bayes` leaves a faulty sensor out of its fit."""
    faulty = _about_faulty(found["faulty_loggers"], by_bayes)
    if found["leak_detected"]:
        return [faulty] if faulty else []
    rival = explanations()[found["explanation"]]
    if found["leak_probability"] > VERDICTS.suggested:
        code = "leak-not-settled"
        advice = "More hours of readings, or more loggers, would tell them apart."
        sentences = [f"The next likeliest is {rival.words}.", faulty or "", advice]
    else:
        code = "no-leak-shown"
        sentences = [faulty or "", rival.advice, "The ranking is of where one could be hiding."]
    notice = Notice(
        code,
        headline(found) + ": its probability is {chance}. {more}",
        chance=format_chance(found["leak_probability"]),
        more=joined(sentences),
        probability=found["leak_probability"],
        explanation=rival.name,
    )
    return [notice]


def _about_faulty(faulty: list[dict[str, Any]], by_bayes: bool) -> Notice | None:
    if not faulty:
        return None
    faults = [
        Message(
            "{sensor} reads {size:.2f {quantity}} {side}",
            sensor=each["sensor"],
            size=abs(each["offset"]),
            quantity="head" if each["unit"] == "m" else "flow",
            side="low" if each["offset"] < 0 else "high",
        )
        for each in faulty
    ]
    is_left_out = by_bayes and any(each["set_aside"] for each in faulty)
    template = "It seems that {faults}, so it is left out of the fit." if is_left_out else "It seems that {faults}."
    offsets = {each["sensor"]: each["offset"] for each in faulty}
    return Notice("faulty-logger", template, faults=faults, offsets=offsets)
