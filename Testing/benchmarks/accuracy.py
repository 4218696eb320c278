"""Regenerates the tables of docs/accuracy.md. Needs the data folder and MRtrix's dwidenoise."""

import math
import warnings
from pathlib import Path

import numpy as np

from riemannian_flows import InputWarning, denoise
from riemannian_flows.core.flows import FLOWS
from riemannian_flows.engine.learned.general_1.coordinates import to_matrices
from riemannian_flows.training.repeats import repeated_scans
from riemannian_flows.training.scans import head_of, read_scans
from support import harm
from support.halves import SCANS, halves
from support.scans import CASES, case
from support.scoring import Trial, masked_blur
from support.sweep import CORRELATED, random_scans

from .tables import markdown, publish, use_data_folder

DEFAULT, LEFT_OUT, GAUSSIAN = "Default †", "Head left out", "Gaussian, tuned"


def without(head):
    """Weights that were trained without this head. Each file's name lists those left out."""
    paths = (Path(__file__).parent / "left_out").glob("*.npz")
    return next(path for path in paths if head in path.stem.split("+"))


def method(spacing=None, **options):
    return lambda tensors, mask=None: (
        denoise(tensors, spacing=spacing, mask=mask, **options).tensors
    )


def scored(trial, **options):
    return trial.score(method(trial.spacing, **options)(trial.noisy))


def geometric_mean(values):
    return math.exp(np.log(values).mean())


def halves_table():
    rows = []
    for name in SCANS:
        scan = halves(name)
        methods = method(scan.spacing), method(scan.spacing, weights=without(head_of(name)))
        outcomes = [*map(scan.score, methods), scan.tuned_gaussian()]
        rows.append([name, *(f"{error:.3f} ({kept:.2f})" for error, kept in outcomes)])
    return markdown(["Scan", DEFAULT, LEFT_OUT, GAUSSIAN], rows)


def repeats_table(folder):
    heads = {}
    for scan in repeated_scans(read_scans([folder / "scans"])):
        noisy, reference = (
            to_matrices(f * scan.mask[..., None]) for f in (scan.noisy, scan.reference)
        )
        trial, head = Trial(noisy, reference, scan.spacing), head_of(scan.name)
        scores = scored(trial), scored(trial, weights=without(head)), trial.tuned_gaussian()
        heads.setdefault(head, []).append([(score.overall, score.fa_bias) for score in scores])
    rows = []
    for head, runs in heads.items():
        cells = (
            f"{errors.mean():.3f}, worst {errors.max():.3f} ({biases.mean():+.3f})"
            for errors, biases in np.transpose(runs, (1, 2, 0))
        )
        rows.append([head, len(runs), *cells])
    return markdown(["Head", "Runs", DEFAULT, LEFT_OUT, GAUSSIAN], rows)


def methods_table():
    def ours(**options):
        return lambda name: scored(case(name), **options)

    def left_out(name):
        return scored(case(name), weights=without("canon" if name == "canon" else "prisma"))

    others = [flow for flow in FLOWS.values() if "keep_diffusivity" in flow.reads]
    stopped = {"iterations": "auto", "keep_diffusivity": True}
    methods = {
        DEFAULT: ours(),
        LEFT_OUT: left_out,
        **{f"Strength {strength} †": ours(strength=strength) for strength in (0.5, 2)},
        **{flow.label: ours(flow=flow.name) for flow in others},
        **{f"{flow.label}, auto": ours(flow=flow.name, **stopped) for flow in others},
        GAUSSIAN: lambda name: case(name).tuned_gaussian(),
        "Log-Euclidean Gaussian, tuned": lambda name: case(name).tuned_log_euclidean(),
        "`dwidenoise`, then fit": lambda name: case(name).score(case(name).dwidenoised),
    }
    rows = []
    for label, score in methods.items():
        scores = [score(name) for name in CASES]
        shift = max((score.md_shift for score in scores), key=abs)
        rows.append(
            [label, *(f"{s.overall:.3f} ({s.fa_bias:+.3f})" for s in scores), f"{shift:+z.1%}"]
        )
    return markdown(["Method", *CASES, "Largest MD shift"], rows)


def harm_table():
    trial = case("simulated")
    widths = [trial.tuned_gaussian_width()] * 3

    def blur(tensors, mask=None):
        return masked_blur(tensors if mask is None else tensors * mask[..., None, None], widths)

    columns = [
        {name: value for check in harm.CHECKS for name, value in check(trial, chosen).items()}
        for chosen in (method(), method(weights=without("prisma")), blur)
    ]
    for zoom in ("1.5×", "2×"):
        for column in columns:
            best = column.pop(f"The same for the best blur, {zoom}")
        columns[-1][f"Error, enlarged {zoom}"] = best
    rows = [
        [name, *(format(column[name], "+z.1%" if "MD" in name else ".3f") for column in columns)]
        for name in columns[0]
    ]
    return markdown(["Measure", DEFAULT, LEFT_OUT, GAUSSIAN], rows)


def protocols_table(scans):
    groups = {}
    for seed, scan in enumerate(scans):
        trial = scan.trial(seed)
        pair = scored(trial).overall, trial.tuned_gaussian().overall
        groups.setdefault((scan.single_slice, scan.noise in CORRELATED), []).append((*pair, scan))
    rows = []
    for (single_slice, correlated), group in sorted(groups.items()):
        ours, blur = np.transpose([entry[:2] for entry in group])
        rows.append(
            [
                "Slices" if single_slice else "Volumes",
                "Correlated" if correlated else "White",
                *(f"{geometric_mean(scores):.3f}" for scores in (ours, blur)),
                f"{(ours < blur).sum()} of {len(group)}",
                f"{(ours > 1).sum()}",
                f"{ours.max():.3f}: {group[ours.argmax()][2]}",
            ]
        )
    return markdown(
        ["Scans", "Noise", DEFAULT, GAUSSIAN, "Wins", "Worse than the input", "Worst"], rows
    )


if __name__ == "__main__":
    folder = use_data_folder(__doc__)
    warnings.simplefilter("ignore", InputWarning)
    publish("accuracy.md", "halves", halves_table())
    publish("accuracy.md", "harm", harm_table())
    publish("accuracy.md", "methods", methods_table())
    publish("accuracy.md", "repeats", repeats_table(folder))
    publish("accuracy.md", "protocols", protocols_table(random_scans(200, seed=100)))
