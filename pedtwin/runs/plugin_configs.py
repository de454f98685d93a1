"""Makes the configs of installed plugins choices of `model=`."""

import inspect
from collections.abc import Sequence
from importlib.metadata import entry_points
from importlib.resources import files

from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.config_store import ConfigStore
from hydra.core.plugins import Plugins
from hydra.plugins.search_path_plugin import SearchPathPlugin

from pedtwin.registry import DETECTORS

_GROUP = "pedtwin.configs"  # also the name of our own package of configs


class _PluginFolders(SearchPathPlugin):
    """Each `pedtwin.configs` entry point names a package that is laid out like our `configs/`."""

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        for entry in entry_points(group=_GROUP):
            search_path.append(entry.name, f"pkg://{entry.module}")


def register(arguments: Sequence[str]) -> None:
    """Add plugins' config folders. A chosen detector with no config gets its class's defaults."""
    Plugins.instance().register(_PluginFolders)
    packages = [_GROUP, *(entry.module for entry in entry_points(group=_GROUP))]
    chosen = [a.removeprefix("model=") for a in arguments if a.startswith("model=")]
    # Only those chosen are imported, so one broken plugin does not stop every command.
    for name in set(",".join(chosen).split(",")) & set(DETECTORS.names()):
        if any(files(package).joinpath(f"model/{name}.yaml").is_file() for package in packages):
            continue
        options = {
            key: "???" if parameter.default is parameter.empty else parameter.default
            for key, parameter in inspect.signature(DETECTORS.load(name)).parameters.items()
            if parameter.kind is parameter.KEYWORD_ONLY
        }
        ConfigStore.instance().store(name, {"name": name, **options}, group="model")
