"""Denoise diffusion tensor volumes by flows on the manifold of positive-definite matrices."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import Cancelled, InputError, InputWarning
from .version import __version__

if TYPE_CHECKING:
    from . import geometry, measures
    from .core.result import Result
    from .dwi.denoising import denoise_dwi
    from .dwi.result import DwiResult
    from .engine.denoising import denoise
    from .files import DwiVolume, TensorVolume, load, load_dwi, load_mask, save
    from .run.regions import measure_regions

__all__ = [
    "Cancelled",
    "DwiResult",
    "DwiVolume",
    "InputError",
    "InputWarning",
    "Result",
    "TensorVolume",
    "__version__",
    "denoise",
    "denoise_dwi",
    "geometry",
    "load",
    "load_dwi",
    "load_mask",
    "measure_regions",
    "measures",
    "save",
]

# These are imported on first use, so that the command can set NumPy up before it is loaded.
_MODULE_OF = {
    "denoise": "engine.denoising",
    "measure_regions": "run.regions",
    "denoise_dwi": "dwi.denoising",
    "DwiResult": "dwi.result",
    "Result": "core.result",
    **dict.fromkeys(
        ("DwiVolume", "TensorVolume", "load", "load_dwi", "load_mask", "save"), "files"
    ),
}


def __getattr__(name: str) -> Any:
    module = f"{__name__}.{_MODULE_OF.get(name, name)}"
    try:
        found = import_module(module)
    except ModuleNotFoundError as error:
        if error.name != module:
            raise
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}") from None
    return getattr(found, name) if name in _MODULE_OF else found


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
