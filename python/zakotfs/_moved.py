"""Keeps the module paths of earlier releases importable. New code uses the paths on the right."""

import functools
import importlib
import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def _into(old: str, new: str, names: str) -> dict[str, tuple[str, ...]]:
    return {f"{old}.{name}": (f"{new}.{name}",) for name in names.split()}


MOVED: dict[str, tuple[str, ...]] = {
    "dsp": ("files.profile_csv",),
    "dsp.waveform": ("dsp.waveform.parameters",),
    **_into("dsp", "dsp.waveform", "pulses grids modem constellations"),
    **_into("dsp", "dsp.channel", "paths fading effective band grid_channel stream_channel impairments"),
    "dsp.channel_profiles": ("dsp.channel.profiles",),
    **_into("dsp", "dsp.receiver", "ambiguity pilots prior estimators equalizers detector"),
    **_into("dsp", "dsp.radar", "echoes scene"),
    "dsp.sensing": ("dsp.radar.detection", "dsp.radar.targets"),
    **_into("dsp", "files", "profile_csv text_files"),
    "blocks.channels": ("blocks.scenes",),
    "link": (),
    **_into("link", "files", "outputs recordings"),
    **_into("link.recordings", "files.recordings", "datatypes metadata opening recording wav writer"),
    "link.coding": ("fec.convolutional",),
    **_into("link", "link.format1", "decoder frames header synchronizer"),
    "link.acquisition": ("link.format1.acquisition", "link.air_format"),
    "link.sequences": ("link.format1.sequences", "fec.scrambling"),
    "link.profiles": ("link.format1.profile", "link.air_format"),
    "link.receiver": ("link.format1.reader",),
}
"""For each released path, the modules that now hold those of its names which it no longer has."""

_ROOT = __name__.rpartition(".")[0] + "."


def _find(path: str, name: str) -> Any:
    if f"{path}.{name}" in MOVED:
        return importlib.import_module(f"{_ROOT}{path}.{name}")
    if not name.startswith("__"):
        for home in map(importlib.import_module, (_ROOT + new for new in MOVED[path])):
            if hasattr(home, name):
                return getattr(home, name)
    raise AttributeError(f"module {_ROOT + path!r} has no attribute {name!r}")


def _forward(module: ModuleType) -> None:
    vars(module)["__getattr__"] = functools.partial(_find, module.__name__.removeprefix(_ROOT))


class _Importer:
    """Comes last in `sys.meta_path`, so it is asked only for paths that have no file."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        if name.startswith(_ROOT) and name.removeprefix(_ROOT) in MOVED:
            # With an empty search path, a moved package's modules come here too and do not load twice.
            return importlib.util.spec_from_loader(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        homes = MOVED[module.__name__.removeprefix(_ROOT)]
        home = importlib.import_module(_ROOT + homes[0])
        if len(homes) == 1 and not hasattr(home, "__path__"):
            # The very same module, so that a program which sets one of its names still has an effect.
            sys.modules[module.__name__] = home
            return
        _forward(module)
        vars(module)["__all__"] = [
            name
            for new in homes
            for name in vars(importlib.import_module(_ROOT + new))
            if not name.startswith("_")
        ]


def keep_old_names(package: str) -> None:
    """Let this package, and its modules that stayed, still give the names that moved away."""
    for name in (_ROOT + path for path in MOVED):
        if name.startswith(package) and name in sys.modules and sys.modules[name].__name__ == name:
            _forward(sys.modules[name])


sys.meta_path.append(_Importer())
