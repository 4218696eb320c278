"""Installs the optional packages into Slicer's Python, with the user's consent."""

import importlib
import importlib.metadata
import importlib.util
from contextlib import suppress
from subprocess import CalledProcessError

import slicer
from slicer.i18n import tr as _

from ..errors import InputError

# By the name that is imported. The bounds are those of pyproject.toml.
REQUIREMENTS = {"numba": "numba>=0.60,<0.69", "PIL": "pillow>=10.1"}

# Slicer is built and tested with these, and Windows cannot replace them while they are loaded.
_BUNDLED = ("numpy", "scipy")


def is_installed(module: str) -> bool:
    try:
        return importlib.util.find_spec(module) is not None
    except ImportError:
        return False


def pip_arguments(module: str) -> list[str]:
    pins = []
    for name in _BUNDLED:
        with suppress(importlib.metadata.PackageNotFoundError):
            pins.append(f"{name}=={importlib.metadata.version(name)}")
    # Without a wheel, pip would try to compile LLVM's bindings and fail after a long wait.
    return [REQUIREMENTS[module], *pins, "--only-binary=:all:"]


def offer_to_install(module: str, purpose: str) -> bool:
    """Whether `module` can now be imported; False if the user declined."""
    if is_installed(module):
        return True
    name = REQUIREMENTS[module].partition(">")[0]
    question = _("Download and install {name} into Slicer's Python?").format(name=name)
    if not slicer.util.confirmOkCancelDisplay(f"{purpose}\n\n{question}"):
        return False
    try:
        slicer.util.pip_install(pip_arguments(module))
    except CalledProcessError as error:
        raise InputError(
            _(
                "Could not install {name}. This computer may be offline, or there may be no "
                "release for this Slicer and its numpy. The Python console shows pip's output."
            ).format(name=name)
        ) from error
    importlib.invalidate_caches()
    if not is_installed(module):
        raise InputError(_("Restart Slicer to use {name}.").format(name=name))
    return True
