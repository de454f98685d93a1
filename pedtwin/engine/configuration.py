"""Builds a run's config from Python values. The command line builds the same from overrides."""

from collections.abc import Mapping
from typing import Any

from pedtwin._core import defaults
from pedtwin._core.defaults import Config
from pedtwin._core.options import check_keywords, keyword_defaults
from pedtwin._core.registry import DETECTORS
from pedtwin.detector import Detector
from pedtwin.errors import ConfigError
from pedtwin.evaluation.sections import Choice, chosen, class_of, section
from pedtwin.threats import Attack

_LAMBDAS = ("lambda", "lambda_tr", "lambda_det")


def own_attacks(given: Any) -> tuple[Choice, list[Attack]]:
    """Part a caller's `attack=` into a plain choice, and the attacks that it gives as objects."""
    if isinstance(given, str | None):
        return given, []
    choice = dict(given) if isinstance(given, Mapping) else {"own": given}
    listed = choice.pop("own", [])
    attacks = []
    for each in listed if isinstance(listed, list | tuple) else [listed]:
        if isinstance(each, type) and issubclass(each, Attack):
            attacks.append(each(**check_keywords(each, {}, each.__name__)))
        elif isinstance(each, Attack):
            attacks.append(each)
        else:
            raise ConfigError(
                f"Bad option attack={each!r}: give a name or a dict of options, or a subclass of "
                "pedtwin.threats.Attack or an instance of one"
            )
    return choice | ({"own": [attack.name for attack in attacks]} if attacks else {}), attacks


def run_config(
    model: Choice | type[Detector],
    groups: Mapping[str, Choice],
    options: Mapping[str, Any],
    rule: str | None = None,
) -> Config:
    """Return all of a run's config but its `data`.

    Args:
        options: Those of `configs/train.yaml`, and those of the model.
        rule: The threshold rule if `groups` names none; by default the model's own.
    """
    root = defaults.read("train")
    del root["defaults"]
    if isinstance(model, type):
        if not issubclass(model, Detector):
            raise ConfigError(f"{model.__name__} is no subclass of pedtwin.detector.Detector")
        cls, name = model, DETECTORS.name_of(model)
        own = section("model", name) if name else {"name": cls.__name__, **keyword_defaults(cls)}
    elif isinstance(model, Detector):
        raise ConfigError(f"Give the class, model={type(model).__name__}, and not an instance")
    else:
        own = chosen("model", model)
        cls = DETECTORS.load(own["name"])
    given = defaults.literal(options)
    of_model = {k: v for k, v in given.items() if k not in root or (k in _LAMBDAS and k in own)}
    head = class_of("head", chosen("head", groups.get("head"))["name"])
    usual = {"threshold": rule or (head and head.threshold_rule) or cls.threshold_rule}
    sections = {group: chosen(group, groups[group], usual.get(group)) for group in groups}
    top = {key: value for key, value in given.items() if key in root}
    return defaults.resolve(root | top | sections | {"model": own | of_model})
