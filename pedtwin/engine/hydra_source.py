"""Shows Hydra the configs of plugins, and the choices that have no file."""

from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.object_type import ObjectType
from hydra.core.plugins import Plugins
from hydra.plugins.config_source import ConfigLoadError, ConfigResult, ConfigSource
from hydra.plugins.search_path_plugin import SearchPathPlugin
from omegaconf import OmegaConf

from pedtwin._core import defaults

_SCHEME = "pedtwin"


def register() -> None:
    """Put both on Hydra's search path."""
    Plugins.instance().register(_Presets)
    Plugins.instance().register(_SearchPath)


class _SearchPath(SearchPathPlugin):
    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        # A caller's own Hydra application must not be offered our choices.
        if not any(defaults.PACKAGE in element.path for element in search_path.get_path()):
            return
        for package in defaults.packages()[1:]:
            search_path.append(package, f"pkg://{package}")
        search_path.append(_SCHEME, f"{_SCHEME}://presets")


class _Presets(ConfigSource):
    """Imports a class only when it is chosen, so one broken plugin does not stop every command."""

    @staticmethod
    def scheme() -> str:
        return _SCHEME

    def available(self) -> bool:
        return True

    def is_group(self, config_path: str) -> bool:
        return bool(defaults.presets(config_path))

    def is_config(self, config_path: str) -> bool:
        group, _, choice = config_path.removesuffix(".yaml").partition("/")
        return choice in defaults.presets(group)

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        return [] if results_filter is ObjectType.GROUP else sorted(defaults.presets(config_path))

    def load_config(self, config_path: str) -> ConfigResult:
        # Imported here, so that a command with no model does not wait for Lightning.
        from pedtwin.detector import Detector
        from pedtwin.evaluation.sections import class_of, section

        if not self.is_config(config_path):
            raise ConfigLoadError(f"There is no preset {config_path}")
        group, _, choice = config_path.removesuffix(".yaml").partition("/")
        content = section(group, choice)
        rule = getattr(class_of(group, content["name"]), "threshold_rule", None)
        if rule and (group == "head" or rule != Detector.threshold_rule):
            content["defaults"] = ["_self_", {"override /threshold@_global_.threshold": rule}]
        header: dict[str, str | None] = {"package": None}
        return ConfigResult(self.provider, self.full_path(), OmegaConf.create(content), header)
