"""Installs numba into Slicer's Python, with the user's consent."""

import importlib
import importlib.metadata
import importlib.util
from subprocess import CalledProcessError

import slicer
from slicer.i18n import tr as _

from ..errors import InputError

# The bounds are those of pyproject.toml.
NUMBA = "numba>=0.60,<0.69"


def has_numba() -> bool:
    return importlib.util.find_spec("numba") is not None


def offer_numba() -> bool:
    """Whether numba can now be imported; False if the user declined."""
    if has_numba():
        return True
    question = _("The faster engine needs numba. Download and install it into Slicer's Python?")
    if not slicer.util.confirmOkCancelDisplay(question):
        return False
    # Slicer is built with its own numpy and scipy, so pip must not replace them.
    pins = [f"{name}=={importlib.metadata.version(name)}" for name in ("numpy", "scipy")]
    try:
        # Without a wheel, pip would try to compile LLVM's bindings and fail after a long wait.
        slicer.util.pip_install([NUMBA, *pins, "--only-binary=:all:"])
    except CalledProcessError as error:
        raise InputError(
            _(
                "Could not install numba. This computer may be offline, or there may be no "
                "release for this Slicer and its numpy. The Python console shows pip's output."
            )
        ) from error
    importlib.invalidate_caches()
    if not has_numba():
        raise InputError(_("Restart Slicer to use numba."))
    return True
