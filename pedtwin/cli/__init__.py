"""The `pedtwin` command. Each script under `tools/` is one of its subcommands."""

import atexit
import gc
import io
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from pedtwin import __version__
from pedtwin.cli import usage
from pedtwin.cli.commands import commands
from pedtwin.errors import PedtwinError, suggest

_HELP = {"-h", "--help"}
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a subcommand and return its exit status: 2 for a fault that the user can mend."""
    name, *options = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name that it cannot show must not end a run
    table = commands()
    if name in (*_HELP, "--version"):
        print(usage.overview(table) if name in _HELP else __version__)
        return 0
    try:
        if name not in table:
            raise PedtwinError(f"Unknown command '{name}'; {suggest(name, table)}")
        if table[name].config and _HELP & set(options):
            print(usage.options(name, table[name], options))
            sys.exit(0)
        with _rare_collections():
            table[name].run(options)
    except (PedtwinError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted. Run the same command to go on.", file=sys.stderr)
        return 130
    return 0


@contextmanager
def _rare_collections() -> Iterator[None]:
    """Spare the garbage collector its passes over PyTorch's modules, at import and at exit."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.unregister(gc.freeze)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
