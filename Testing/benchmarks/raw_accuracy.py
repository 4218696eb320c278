"""Regenerates the accuracy tables of docs/raw-images.md. Needs the data folder and MRtrix."""

import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
from scipy import ndimage

from riemannian_flows.measures import fractional_anisotropy
from support.heads import deviator, head_like, real_scan, trace, wandering

from .tables import markdown, publish, use_data_folder

HEADS = "prisma-1", "uih-1", "vanderbilt", "canon-1"
# Those with the 10 directions in each half that an estimate takes.
HALVED = "prisma-1", "sagittal-1", "trio", "trio-b13", "philips-clinical", "muscle", "cord-2017"


def simulations(head, seed):
    """Each trouble's name, a scan that has it, and the head whose tensors are its truth."""
    rng = np.random.default_rng(seed)
    yield "SNR 15, 20 directions", head.scan(15, seed=seed), head
    yield "SNR 5, 30 directions", head.scan(5, 30, seed=seed), head
    yield "SNR 60, 64 directions", head.scan(60, 64, seed=seed), head
    yield "6 directions", head.scan(15, 6, seed=seed), head
    poses = wandering(21, 3, seed)
    yield "Motion of 3 mm and 3°", head.scan(25, poses=poses, eddy=0.015, seed=seed), head
    dropped = np.argwhere(rng.random((20, head.mask.shape[2])) < 0.03) + np.array([1, 0])
    yield "3% of slices dropped", head.scan(25, dropped=dropped, seed=seed), head
    noisy, clean = (
        replace(scan, signal=ndimage.uniform_filter(scan.signal, (2, 2, 2, 1)))
        for scan in (head.scan(10, seed=seed), head.scan(1e6))
    )
    yield "Interpolated", noisy, replace(head, tensors=clean.plain)


def simulated_table():
    rows = {}
    for seed, name in enumerate(HEADS):
        for trouble, scan, head in simulations(head_like(real_scan(name)), seed):
            result, _ = scan.denoised()
            error = head.error(result.tensors)
            miss = np.nan if result.error_left is None else result.error_left
            miss -= error / head.error(result.fitted)
            shift = head.diffusivity_shift(result.tensors)
            rows.setdefault(trouble, []).append((error / head.error(scan.plain), shift, miss))

    def summary(errors, shifts, misses):
        misses = misses[~np.isnan(misses)]
        return (
            f"{errors.mean():.2f} ({errors.max():.2f})",
            f"{max(shifts, key=abs):+.1%}",
            f"{max(misses, key=abs):+.2f}" if misses.size else "none",
        )

    header = "Scan", "Error (worst)", "Worst diffusivity", "Worst miss of `error_left`"
    return markdown(header, [(name, *summary(*np.transpose(row))) for name, row in rows.items()])


def halves_of(scan):
    """Two series that share no weighted image. Both start with the first unweighted one."""
    rng, shells = np.random.default_rng(0), scan.bvals.round(-2)
    products = (scan.bvecs[:, :, None] * scan.bvecs[:, None]).reshape(-1, 9)

    def evenness(order):
        return min(np.linalg.svdvals(products[order[start::2]])[:6].min() for start in (0, 1))

    chosen = [list(np.flatnonzero(shells == 0)) for _ in range(2)]
    for shell in np.unique(shells[shells > 0]):
        images = np.flatnonzero(shells == shell)
        order = max((rng.permutation(images) for _ in range(300)), key=evenness)
        chosen = [[*half, *order[start::2]] for start, half in enumerate(chosen)]
    return [scan.images(sorted(half)) for half in chosen]


def after_dwidenoise(scan):
    with tempfile.TemporaryDirectory() as folder:
        for name, values in ("dwi", scan.signal), ("mask", scan.mask.astype(np.uint8)):
            nibabel.Nifti1Image(values, np.eye(4)).to_filename(Path(folder, f"{name}.nii"))
        command = "dwidenoise -quiet -mask mask.nii dwi.nii out.nii"
        subprocess.run(command.split(), cwd=folder, check=True)
        signal = nibabel.load(Path(folder, "out.nii"), mmap=False).get_fdata(dtype=np.float32)
    return replace(scan, signal=signal)


def distance(first, second, tissue):
    """Squared, and of the deviators only, as the halves share the noise of their size."""
    return (deviator((first - second)[tissue]) ** 2).sum()


def measured_and_claimed(halves, tissue):
    """A half's squared distance from the other's fit is its own squared error plus that fit's."""
    results = [half.denoised()[0] for half in halves]
    noise = distance(*(result.fitted for result in results), tissue) / 2
    pairs = zip(results, results[::-1], strict=True)
    total = np.mean([distance(own.tensors, other.fitted, tissue) for own, other in pairs])
    claims = [result.error_left for result in results if result.error_left]
    claimed = f"{np.mean(claims):.2f}" if claims else "none"
    return f"{max(total / noise - 1, 0) ** 0.5:.2f} / {claimed}"


def halves_table():
    rows = []
    for name in HALVED:
        scan = real_scan(name)
        raw = halves_of(scan)
        series = raw, [after_dwidenoise(half) for half in raw]
        rows.append((name, *(measured_and_claimed(halves, scan.tissue) for halves in series)))
    return markdown(("Scan", "Measured / estimated", "After `dwidenoise`"), rows)


def alignment_sentence():
    scan = real_scan("philips-clinical")
    halves, rim = halves_of(scan), scan.mask & ~ndimage.binary_erosion(scan.mask)
    differences, bright, sizes = [], [], []
    for align in False, True:
        whole, *parts = (s.denoised(strength=0, align=align)[0].fitted for s in (scan, *halves))
        differences.append(distance(*parts, scan.tissue) ** 0.5)
        bright.append(np.mean(fractional_anisotropy(whole[rim]) > 0.5))
        sizes.append(np.median(trace(whole[scan.tissue])))
    return (
        f"On `philips-clinical`, aligning leaves {differences[1] / differences[0]:.2f} of the "
        f"difference between its halves. Rim voxels with an FA over 0.5 fall from {bright[0]:.0%} "
        f"to {bright[1]:.0%}, and the median diffusivity changes by {sizes[1] / sizes[0] - 1:+.1%}."
    )


def main():
    use_data_folder(__doc__)
    publish("raw-images.md", "simulated", simulated_table())
    publish("raw-images.md", "halves", halves_table())
    publish("raw-images.md", "alignment", alignment_sentence())


if __name__ == "__main__":
    main()
