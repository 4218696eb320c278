"""`riemannian-flows demo`: a phantom, a noisy scan of it, and that scan denoised."""

from argparse import Namespace
from pathlib import Path

import numpy as np

from ..engine.denoising import denoise
from ..files import TensorVolume, atomic_write, check_writable, save
from ..phantom import make_phantom, simulate_scan
from ..report.glyph_sheet import Panel, comparison_png
from .console import Console, aligned
from .failures import Exit
from .job import flags_of
from .paths import make_folder

_SNR, _DIRECTIONS = 12, 20
_VOXEL_MM = 2.0
# Where the arch, the fluid and plain tissue meet.
_CLOSE_UP = slice(18, 34), slice(21, 33)


def run(options: Namespace, console: Console) -> Exit:
    folder: Path = options.folder
    paths = [folder / f"{name}.nrrd" for name in ("original", "noisy", "smoothed")]
    picture = folder / "glyphs.png"
    make_folder(folder)
    for path in *paths, picture:
        check_writable(path, force=options.force)

    original = make_phantom()
    noisy = simulate_scan(original, snr=_SNR, directions=_DIRECTIONS)
    with console.progress("Denoising") as advance:
        result = denoise(noisy, progress=advance)
    before, after = (_error(tensors, original) for tensors in (noisy, result.tensors))

    affine = np.diag([_VOXEL_MM, _VOXEL_MM, _VOXEL_MM, 1])
    affine[:3, 3] = _VOXEL_MM * (1 - np.array(original.shape[:3])) / 2
    fields = original, noisy, result.tensors
    for path, tensors, made in zip(paths, fields, (None, None, result.parameters), strict=True):
        save(TensorVolume(tensors, affine), path, parameters=made, force=options.force)

    scan = f"{_DIRECTIONS} directions at SNR {_SNR}"
    middle = original.shape[2] // 2
    panels = (
        Panel("Original", "Synthetic phantom", original[:, :, middle]),
        Panel("Noisy", f"{scan}: error {before:.1%}", noisy[:, :, middle]),
        Panel("Smoothed", f"Automatic mode: error {after:.1%}", result.tensors[:, :, middle]),
    )
    with atomic_write(picture, force=options.force) as file:
        file.write(comparison_png(panels, _CLOSE_UP))

    console.say(
        aligned(
            [
                ("Simulated scan", f"a phantom, {scan}, Rician noise"),
                ("Error before", f"{before:.1%}"),
                ("Error after", f"{after:.1%}"),
                ("Chosen settings", flags_of(result)),
                ("Volumes", ", ".join(map(str, paths))),
                ("Picture", picture),
            ]
        )
    )
    return Exit.DONE


def _error(tensors: np.ndarray, truth: np.ndarray) -> float:
    """The root mean square over voxels of `|D − truth| / |truth|`."""
    wrong, size = (np.linalg.norm(field, axis=(-2, -1)) for field in (tensors - truth, truth))
    return float(np.sqrt(np.mean((wrong / size) ** 2)))
