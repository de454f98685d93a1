"""The text of `--help`. It imports PyTorch only to describe a model that was named."""

import inspect
import re
import textwrap
from collections.abc import Mapping, Sequence

from pedtwin._core import defaults
from pedtwin.cli.commands import Command

_WIDTH = 100
_PUBLISHED = "_published"


def overview(commands: Mapping[str, Command]) -> str:
    """Return the list of commands."""
    rows = "\n".join(f"  {name:<13}{command.purpose}" for name, command in commands.items())
    return (
        f"usage: pedtwin COMMAND [KEY=VALUE ...]\n\n{rows}\n\n"
        "`pedtwin COMMAND --help` lists a command's options."
    )


def options(name: str, command: Command, arguments: Sequence[str]) -> str:
    """Return a command's options, and those of each group's choice among the `arguments`."""
    config = str(command.config)
    groups = defaults.groups_of(config)
    parts = [
        f"usage: pedtwin {name} [KEY=VALUE ...]",
        f"{command.purpose[0].upper()}{command.purpose[1:]}.",
        "Options, with their defaults:",
        _written(config),
    ]
    if groups:
        group = next(iter(groups))
        parts += [
            "Groups of options, with the default choice first:",
            "\n".join(_choices(group, usual) for group, usual in groups.items()),
            f"Choose with GROUP=CHOICE, and change one option with GROUP.KEY=VALUE. To list a "
            f"choice's options:\n  pedtwin {name} {group}={defaults.choices(group)[0]} --help",
        ]
    given = {key: value for key, _, value in (argument.partition("=") for argument in arguments)}
    if "data.counts" in given and groups.get("data") == "demo":
        given.setdefault("data", "files")
    for group, choice in given.items():
        if group in groups:
            parts += [f"Options of {group}={choice}:", textwrap.indent(_own(group, choice), "  ")]
    return "\n\n".join(parts)


def _choices(group: str, usual: str | None) -> str:
    names = defaults.choices(group)
    listed = [n for n in names if n != usual and not n.endswith(_PUBLISHED)]
    text = ", ".join([*filter(None, [usual]), *listed])
    if any(name.endswith(_PUBLISHED) for name in names):
        text += f"; and a learned baseline at its paper's size, as gdn{_PUBLISHED}"
    return textwrap.fill(text, _WIDTH, initial_indent=f"  {group:<12}", subsequent_indent=" " * 14)


def _written(name: str) -> str:
    """Return the text of a config and of those that it extends, for the sake of its comments."""
    bases, file = defaults.bases(defaults.read(name).get("defaults", [])), defaults.find(name)
    assert file is not None
    own = re.sub(r"(?m)^defaults:\n( .*\n)+|^# @package.*\n", "", file.read_text(encoding="utf-8"))
    folder = name[: name.rfind("/") + 1]
    others = [_written(folder + base) for base in bases if base not in ("_self_", "_hydra")]
    return "\n\n".join([own.strip(), *others])


def _own(group: str, choice: str) -> str:
    if group not in ("model", "head", "threshold"):
        return _written(f"{group}/{choice}")
    from pedtwin.evaluation.sections import class_of, section

    values = section(group, choice)
    cls = class_of(group, values.pop("name"))
    about = (inspect.getdoc(cls) or "") if cls else "The model's own score."
    listed = "\n".join(f"{key}: {'null' if v is None else v}" for key, v in values.items())
    return f"{listed}\n\n{about}".strip()
