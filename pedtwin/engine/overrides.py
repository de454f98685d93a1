"""Runs a command under Hydra, and turns Hydra's complaints into one line each."""

import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import hydra
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from pedtwin._core.defaults import PACKAGE, Config, find, flatten, groups_of
from pedtwin.engine import hydra_source
from pedtwin.errors import ConfigError, PedtwinError, first_line, suggest
from pedtwin.evaluation.sections import FIXED_RULE, holds_anomalies, section
from pedtwin.feeds.address import HIDDEN, hide_keys, is_address

# Hydra's launcher composes twice, which would be a good part of the time that these take. So they
# go through it only for its own flags and options, such as --multirun.
_BRIEF = ("audit", "check", "expand", "log", "monitor", "review")
_TAKE_ADDRESSES = ("counts", "data.counts", "webhook")


def launch(name: str, job: Callable[[Config], object], arguments: Sequence[str]) -> None:
    """Compose `configs/NAME.yaml` with the command line's `arguments`, and call `job` on it."""
    if name in _BRIEF and not any(a.startswith("-") or "hydra" in a for a in arguments):
        job(compose(name, arguments))
        return

    hydra_source.register()
    arguments = _with_implied(name, _with_quotes(arguments))
    faults: list[Exception] = []

    @hydra.main(config_path=f"pkg://{PACKAGE}", config_name=name, version_base="1.3")
    def task(config: DictConfig) -> object:
        try:
            with _clear_errors(name, arguments):
                return job(_resolve(config))
        except (PedtwinError, OSError) as fault:
            # Kept from Hydra, which would add lines of its own.
            faults.append(fault)
            return None

    with _clear_errors(name, arguments), _command_line([f"pedtwin {name}", *arguments]):
        task()
    if faults:
        raise faults[0]


def compose(name: str, overrides: Sequence[str] = ()) -> Config:
    """Return the config that `launch` would give its job."""
    with _clear_errors(name, overrides):
        return _resolve(_compose(name, overrides))


def _compose(name: str, overrides: Sequence[str]) -> DictConfig:
    hydra_source.register()
    overrides = _with_implied(name, _with_quotes(overrides))
    with hydra.initialize_config_module(PACKAGE, version_base="1.3"):
        return hydra.compose(name, list(overrides))


def _with_quotes(arguments: Sequence[str]) -> list[str]:
    """Quote what Hydra's grammar refuses: an address, and letters beyond ASCII as in Münster.

    Its complaint about an address would also show any key.
    """
    quoted = []
    for argument in arguments:
        key, _, text = argument.partition("=")
        if key.lstrip("+") in _TAKE_ADDRESSES:
            is_stored = key.endswith("counts") and {"-m", "--multirun"} & set(arguments)
            if is_stored and hide_keys(text.strip("'\""))[1]:
                raise ConfigError(
                    f"--multirun stores its arguments; write {HIDDEN} in place of the key in {key}="
                )
            if is_address(text) and "\\" not in text:  # or it is escaped for Hydra already
                argument = f"{key}={QuotedString(text, Quote.double).with_quotes()}"
        is_plain_text = not set(argument.partition("=")[2]) & set("'\"[]{},")
        if is_plain_text and not text.isascii():
            argument = f"{key}='{text}'"
        quoted.append(argument)
    return quoted


def _with_implied(name: str, arguments: Sequence[str]) -> Sequence[str]:
    """Add the choices that other options imply, unless they are made."""
    given = {key: value for key, _, value in (argument.partition("=") for argument in arguments)}
    groups, implied = groups_of(name), {}
    # The simulated city has no such option.
    if "data.counts" in given and groups.get("data") == "demo":
        implied["data"] = "readings" if given.get("data.values") == "real" else "files"
    if "threshold" in groups and "data" in groups:
        choice = (implied | given).get("data", "")
        data = (
            section("data", choice)
            if re.fullmatch(r"\w+", choice) and find(f"data/{choice}")
            else {}
        )
        own = {k.removeprefix("data."): v for k, v in given.items() if k.startswith("data.")}
        if holds_anomalies(data | {k: v for k, v in own.items() if v != "null"}):
            implied["threshold"] = FIXED_RULE
    return [*(f"{k}={choice}" for k, choice in implied.items() if k not in given), *arguments]


def _resolve(config: DictConfig, *, resolve: bool = True) -> Config:
    plain = OmegaConf.to_container(config, resolve=resolve, throw_on_missing=resolve)
    assert isinstance(plain, dict)
    return {str(key): value for key, value in plain.items()}


@contextmanager
def _command_line(argv: list[str]) -> Iterator[None]:
    """Hydra reads `sys.argv`, and prints errors itself unless this variable is set."""
    saved_argv, saved_flag = sys.argv, os.environ.get("HYDRA_FULL_ERROR", "0")
    sys.argv, os.environ["HYDRA_FULL_ERROR"] = argv, "1"
    try:
        yield
    finally:
        sys.argv, os.environ["HYDRA_FULL_ERROR"] = saved_argv, saved_flag


@contextmanager
def _clear_errors(name: str, arguments: Sequence[str]) -> Iterator[None]:
    try:
        yield
    except MissingMandatoryValue as error:
        raise ConfigError(
            f"The option '{error.full_key}' is required; add it as KEY=VALUE"
        ) from None
    except OverrideParseException as error:
        raise ConfigError(
            f"Cannot read the argument '{error.override}'; write KEY=VALUE, "
            "and quote an unusual value twice, as in \"KEY='VALUE'\""
        ) from None
    except (HydraException, OmegaConfBaseException) as error:
        raise ConfigError(_explain(error, name, arguments)) from None


def _explain(error: Exception, name: str, arguments: Sequence[str]) -> str:
    arguments = _with_implied(name, arguments)
    if isinstance(error, MissingConfigException) and error.missing_cfg_file and error.options:
        group, _, choice = error.missing_cfg_file.rpartition("/")
        choices = [option for option in error.options if not option.startswith("_")]
        return f"Unknown {group} '{choice}'; {suggest(choice, choices)}"
    if unknown := re.match(r"Could not override '(.+?)'", str(error)):
        # Which keys exist depends on the groups that were chosen.
        groups = groups_of(name).keys() - {unknown[1]}
        chosen = [a for a in arguments if a.partition("=")[0] in groups and "," not in a]
        try:
            config = _resolve(_compose(name, chosen), resolve=False)
        except HydraException:
            config = {}
        keys = {*config, *flatten(config)}
        return f"Unknown option '{unknown[1]}'; {suggest(unknown[1], keys)}"
    return f"Bad options: {first_line(error)}"
