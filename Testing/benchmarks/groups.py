"""Regenerates the tables of docs/accuracy.md: python -m benchmarks.groups [DATA]."""

import numpy as np
from scipy import ndimage

from riemannian_flows import denoise, load
from riemannian_flows.phantom import make_phantom
from support.groups import Anatomy, effect_kept, effect_sizes, false_differences, maps_of

from .tables import markdown, publish, use_data_folder

SUBJECTS = 4
CONTROL_SNR, PATIENT_SNRS = 20, (10,)
BLUR_WIDTH = 0.5
EFFECTS = {"FA": {"anisotropy": 0.9}, "MD": {"diffusivity": 1.05}}


def methods_for(anatomy):
    def blurred(tensors):
        weights = ndimage.gaussian_filter(anatomy.brain.astype(float), BLUR_WIDTH)
        total = ndimage.gaussian_filter(tensors, BLUR_WIDTH, axes=(0, 1, 2))
        return total * (anatomy.brain / np.maximum(weights, 1e-9))[..., None, None]

    def denoised(**options):
        return lambda tensors: denoise(tensors, engine="numpy", threads=1, **options).tensors

    return {
        "Raw": lambda tensors: tensors,
        "Blur": blurred,
        "Default †": denoised(),
    }


def scans_of(anatomy, snr, tensors=None):
    return [anatomy.scan(snr, 100 * snr + subject, tensors) for subject in range(SUBJECTS)]


def analysed(method, scans):
    return np.array([maps_of(method(scan)) for scan in scans], np.float32)


def measured_effect(anatomy, method, healthy, index):
    """The share kept in each region, and the effect sizes, of the effect on map `index`."""
    affected = anatomy.with_effect(**list(EFFECTS.values())[index])
    # With the controls' own noise, so that a few subjects measure the share kept precisely.
    patients = analysed(method, scans_of(anatomy, CONTROL_SNR, affected))
    groups = healthy[:, index], patients[:, index]
    truth = (maps_of(affected) - maps_of(anatomy.tensors))[index]
    return effect_kept(anatomy, *groups, truth), effect_sizes(anatomy, *groups)


def main(folder):
    anatomy = Anatomy(load(folder / "cases/simulated/reference.nii.gz").tensors)
    phantom = Anatomy(make_phantom((40, 40, 8)))
    on_phantom = methods_for(phantom)
    scans = {snr: scans_of(anatomy, snr) for snr in (CONTROL_SNR, *PATIENT_SNRS)}

    false_rows, true_rows = {snr: [] for snr in PATIENT_SNRS}, {name: [] for name in EFFECTS}
    for name, method in methods_for(anatomy).items():
        healthy = analysed(method, scans[CONTROL_SNR])
        for snr in PATIENT_SNRS:
            fa, md = false_differences(anatomy, healthy, analysed(method, scans[snr]))
            false_rows[snr].append([name, *(f"{x:+z.3f}" for x in fa.values()), f"{md:+z.1%}"])
        plain = analysed(on_phantom[name], scans_of(phantom, CONTROL_SNR))
        for index, measure in enumerate(EFFECTS):
            kept, sizes = measured_effect(anatomy, method, healthy, index)
            uniform, _ = measured_effect(phantom, on_phantom[name], plain, index)
            shares = (f"{share:.0%}" for share in (kept.mean(), kept.min(), uniform.mean()))
            true_rows[measure].append([measure, name, *shares, *(f"{x:.2f}" for x in sizes)])

    false_header = ["Method", *(f"FA: {name}" for name in anatomy.classes), "MD"]
    true_header = ["Effect", "Method", "Kept", "Worst cube", "Phantom", "d, voxel", "d, cube"]
    for mark, header, rows in ("false", false_header, false_rows), ("true", true_header, true_rows):
        lines = [row for block in rows.values() for row in block]
        publish("accuracy.md", mark, markdown(header, lines))


if __name__ == "__main__":
    main(use_data_folder(__doc__))
