"""Regenerates the tables of docs/accuracy.md. Needs the data folder, MRtrix and DIPY."""

import warnings
from pathlib import Path

import numpy as np

from riemannian_flows import InputWarning, denoise
from riemannian_flows.core.flows import FLOWS
from riemannian_flows.training.scans import head_of
from support import harm
from support.halves import Halves, raw_scan
from support.scans import CASES, case
from support.scoring import masked_blur

from . import rivals
from .tables import markdown, publish, use_data_folder

DEFAULT, LEFT_OUT, GAUSSIAN = "Default †", "Person left out", "Tuned blur"
SCANS = (
    *("cord-2014", "cord-2017", "cord-errsm23", "muscle", "nottingham", "canon-1", "philips-2mm"),
    *("philips-clinical", "vanderbilt", "uih-1", "thick", "trio", "trio-b13", "sagittal-1"),
    "prisma-1",
)
# Where a head moved, a score depends much on which images fall into which half.
SPLITS = 3
PIPELINE_SCANS = ("cord-2017", "nottingham", "philips-clinical", "trio")
PIPELINES = {"no": rivals.unringed, "yes": rivals.unringed_and_resampled}


def without(scan):
    """Weights that were trained without this scan's person. A file's name lists those left out."""
    paths = (Path(__file__).parent / "left_out").glob("*.npz")
    return next(path for path in paths if head_of(scan) in path.stem.split("+"))


def method(spacing=None, **options):
    return lambda tensors, mask=None: (
        denoise(tensors, spacing=spacing, mask=mask, **options).tensors
    )


def unchanged(tensors):
    return tensors


def rivals_on(scan):
    fits = (scan.fitted_after(rival) for rival in (rivals.dwidenoise, rivals.dipy_mppca))
    return [scan.tuned_gaussian(), *(scan.score(unchanged, tensors) for tensors in fits)]


def splits(scan, *pipeline):
    return (Halves(scan, *pipeline, seed=seed) for seed in range(SPLITS))


def halves_row(name, scan):
    unseen = scan.score(method(scan.spacing, weights=without(name)))
    outcomes = unseen, *rivals_on(scan), scan.score(method(scan.spacing))
    return [*(error for error, _ in outcomes), unseen.contrast]


def halves_table():
    rows = []
    for name in SCANS:
        figures = np.array([halves_row(name, scan) for scan in splits(raw_scan(name))])
        wins = np.count_nonzero(figures[:, 0] < figures[:, 1])
        rows.append([name, *(f"{mean:.2f}" for mean in figures.mean(0)), str(wins)])
    columns = LEFT_OUT, GAUSSIAN, "dwidenoise", "MP-PCA", DEFAULT, "Anisotropy kept", "Splits won"
    return markdown(["Scan", *columns], rows)


def pipeline_row(name, scan):
    tensors = scan.fitted_after(rivals.dwidenoise)
    methods = unchanged, method(scan.spacing, weights=without(name))
    outcomes = *(scan.score(chosen, tensors) for chosen in methods), scan.tuned_gaussian(tensors)
    return [error for error, _ in outcomes]


def pipelines_table():
    rows = []
    for name in PIPELINE_SCANS:
        whole = raw_scan(name)
        for label, pipeline in PIPELINES.items():
            means = np.mean([pipeline_row(name, scan) for scan in splits(whole, pipeline)], 0)
            rows.append([name, label, *(f"{mean:.2f}" for mean in means)])
    return markdown(["Scan", "Resampled", "Pipeline alone", LEFT_OUT, GAUSSIAN], rows)


def methods_table():
    def scored(name, **options):
        trial = case(name)
        return trial.score(method(trial.spacing, **options)(trial.noisy))

    def ours(**options):
        return lambda name: scored(name, **options)

    methods = {
        LEFT_OUT: lambda name: scored(name, weights=without(name if name == "canon" else "prisma")),
        DEFAULT: ours(),
        "`general-1` †": ours(weights="general-1"),
        **{
            flow.label: ours(flow=flow.name, iterations="auto", keep_diffusivity=True)
            for flow in FLOWS.values()
            if "keep_diffusivity" in flow.reads
        },
        GAUSSIAN: lambda name: case(name).tuned_gaussian(),
        "dwidenoise": lambda name: case(name).score(case(name).dwidenoised),
    }
    rows = [
        [label, *(f"{score(name).overall:.2f}" for name in CASES)]
        for label, score in methods.items()
    ]
    return markdown(["Method", *CASES], rows)


def harm_table():
    trial = case("simulated")
    widths = [trial.tuned_gaussian_width()] * 3

    def blur(tensors, mask=None):
        return masked_blur(tensors if mask is None else tensors * mask[..., None, None], widths)

    columns = [
        {name: value for check in harm.CHECKS for name, value in check(trial, chosen).items()}
        for chosen in (method(weights=without("prisma")), method(), blur)
    ]
    for zoom in ("1.5×", "2×"):
        for column in columns:
            best = column.pop(f"The same for the best blur, {zoom}")
        columns[-1][f"Error, enlarged {zoom}"] = best
    rows = [
        [name, *(format(column[name], "+z.1%" if "MD" in name else ".3f") for column in columns)]
        for name in columns[0]
    ]
    return markdown(["Measure", LEFT_OUT, DEFAULT, GAUSSIAN], rows)


if __name__ == "__main__":
    use_data_folder(__doc__)
    warnings.simplefilter("ignore", InputWarning)
    publish("accuracy.md", "halves", halves_table())
    publish("accuracy.md", "pipelines", pipelines_table())
    publish("accuracy.md", "harm", harm_table())
    publish("accuracy.md", "methods", methods_table())
