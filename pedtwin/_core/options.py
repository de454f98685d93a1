"""Checks options against type annotations, so that a bad one is named before any work starts."""

import inspect
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError, create_model

from pedtwin.errors import ConfigError, suggest

Fraction = Annotated[float, Field(ge=0, le=1)]
OpenFraction = Annotated[float, Field(gt=0, lt=1)]


class Settings(BaseModel):
    """Base of the typed sections of a config."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )


S = TypeVar("S", bound=Settings)


def parse(kind: type[S], values: Mapping[str, Any], section: str = "") -> S:
    """Validate `values`. A bad one is reported under its full key, which starts with `section`."""
    try:
        return kind.model_validate(dict(values))
    except ValidationError as error:
        problem = error.errors()[0]
        key = ".".join(str(part) for part in (section, *problem["loc"]) if part != "")
        if problem["type"] == "extra_forbidden":
            hint = suggest(str(problem["loc"][-1]), _fields_at(kind, problem["loc"][:-1]))
            raise ConfigError(f"Unknown option '{key}'; {hint}") from None
        if problem["type"] == "value_error":
            raise ConfigError(f"Bad option '{key}': {problem['ctx']['error']}") from None
        if problem["type"] == "missing":
            raise ConfigError(f"The option '{key}' is required") from None
        raise ConfigError(f"Bad option {key}={problem['input']!r}: {problem['msg']}") from None


def _fields_at(kind: type[BaseModel], path: Sequence[int | str]) -> list[str]:
    """Return the options of the section that lies at `path` within `kind`."""
    for name in path:
        field = kind.model_fields.get(str(name))
        annotation = field and field.annotation
        for inner in (annotation, *get_args(annotation)):
            if isinstance(inner, type) and issubclass(inner, BaseModel):
                kind = inner
    return [field.alias or name for name, field in kind.model_fields.items()]


def check_keywords(cls: type, values: Mapping[str, Any], section: str) -> dict[str, Any]:
    """Validate `values` as the keyword-only arguments of `cls`, and fill in its defaults."""
    return dict(parse(_settings_of(cls), values, section))


@cache
def _settings_of(cls: type) -> type[Settings]:
    fields: dict[str, Any] = {
        name: (
            Any if parameter.annotation is parameter.empty else parameter.annotation,
            ... if parameter.default is parameter.empty else parameter.default,
        )
        for name, parameter in inspect.signature(cls, eval_str=True).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY
    }
    return create_model(cls.__name__, __base__=Settings, **fields)


def keyword_defaults(cls: type) -> dict[str, Any]:
    """Return the keyword-only arguments of `cls` with their defaults, or `???` for none."""
    return {
        name: "???" if parameter.default is parameter.empty else parameter.default
        for name, parameter in inspect.signature(cls).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY
    }
