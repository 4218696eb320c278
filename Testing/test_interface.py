"""What programs written against a release rely on. These lists may grow, but not change.

The names that need Slicer are pinned in slicer_tests/test_extension.py.
"""

import argparse
import dataclasses
import inspect

import pytest

import riemannian_flows as rf
from riemannian_flows import files
from riemannian_flows.commands.parser import build_parser
from riemannian_flows.core.flows import FLOWS, resolve

SIGNATURES = {
    "denoise": "(tensors, flow='auto', *, spacing=None, mask=None, engine=None, threads=None, "
    "progress=None, **parameters)",
    "denoise_dwi": "(signal, bvals, bvecs, flow='auto', *, spacing=None, mask=None, align=True, "
    "engine=None, threads=None, progress=None, **parameters)",
    "load": "(path, layout=None, *, order=None, frame=None, unit=None)",
    "load_dwi": "(path, *, bvals=None, bvecs=None, grad=None, frame=None)",
    "load_mask": "(path, volume)",
    "save": "(volume, path, *, layout=None, parameters=None, force=False, threads=None, "
    "maps=(), extra_maps=None)",
    "files.read_record": "(path)",
    "files.convert": "(input_path, output_path, *, layout=None, to=None, force=False, order=None, "
    "frame=None, unit=None, maps=())",
    "files.describe": "(path, layout=None, *, order=None, frame=None, unit=None, bvals=None, "
    "bvecs=None, grad=None)",
    "files.check_output": "(path, volume, layout=None, force=False, *, maps=(), extra_maps=())",
    "TensorVolume.with_tensors": "(self, tensors)",
    "TensorVolume.tensors_in": "(self, frame=None, unit=1.0)",
    "measures.colour_fa": "(tensors)",
    "measures.fractional_anisotropy": "(tensors)",
    "measures.mean_diffusivity": "(tensors)",
    "measures.principal_direction": "(tensors)",
    "geometry.christoffel_symbols": "(point)",
    "geometry.coordinates": "(matrices)",
    "geometry.distance": "(first, second)",
    "geometry.duplication_matrix": "(n=3)",
    "geometry.exp_map": "(point, tangent)",
    "geometry.inverse_metric": "(point)",
    "geometry.log_map": "(point, target)",
    "geometry.metric": "(point)",
    "geometry.metric_determinant": "(point)",
}
STEPS = {"time_step": 0.01, "iterations": 50, "edge_weight": 1.0, "keep_diffusivity": False}
DEFAULTS = {
    "auto": {"strength": 1.0, "weights": "general-2"},
    "learned": {"strength": 1.0, "iterations": 10, "weights": "general-2"},
    "total-variation": STEPS,
    "mean-curvature": STEPS,
    "modified-mean-curvature": STEPS | {"k": 1.0, "sigma": 1.0},
    "self-snakes": STEPS | {"k": 1.0, "sigma": 1.0},
    "biharmonic": {
        "k": 100.0,
        "sigma": 1.25,
        "time_step": 0.002,
        "iterations": 10,
        "keep_diffusivity": False,
        "noise": 0.0,
        "detail": 1.0,
        "offset": 0.0,
    },
}
DENOISING = (
    "--flow --k --sigma --time-step --iterations --edge-weight --keep-diffusivity --noise "
    "--no-keep-diffusivity --detail --offset --strength --weights --order --frame --unit --maps "
    "--mask --layout --engine --threads --report --force --quiet "
    "--regions --to --bvals --bvecs --grad --no-align"
)
COMMANDS = {
    "denoise": f"input output {DENOISING}",
    "batch": f"inputs --output-dir --jobs --scheduler {DENOISING}",
    "convert": "input output --layout --order --frame --unit --maps --to --force --quiet",
    "info": "input --layout --order --frame --unit --json --bvals --bvecs --grad",
    "demo": "folder --force --quiet",
}


def test_exports():
    assert sorted(rf.__all__) == [
        *("Cancelled", "DwiResult", "DwiVolume", "InputError", "InputWarning", "Result"),
        *("TensorVolume", "__version__", "denoise", "denoise_dwi", "geometry", "load", "load_dwi"),
        *("load_mask", "measure_regions", "measures", "save"),
    ]
    assert issubclass(rf.InputError, ValueError) and issubclass(rf.InputWarning, UserWarning)


@pytest.mark.parametrize("name", SIGNATURES)
def test_signatures(name):
    function = rf
    for part in name.split("."):
        function = getattr(function, part)
    parameters = inspect.signature(function).parameters.values()
    bare = inspect.Signature([p.replace(annotation=p.empty) for p in parameters])
    assert str(bare) == SIGNATURES[name]


def test_attributes():
    def public(kind):
        return " ".join(f.name for f in dataclasses.fields(kind) if not f.name.startswith("_"))

    assert public(rf.Result) == (
        "tensors brain parameters automatic noise repaired non_finite engine seconds tissue applied"
    )
    assert public(rf.TensorVolume) == "tensors affine frame unit layout history"
    assert {"shape", "spacing", "doubts", "sources"} <= set(dir(rf.TensorVolume))


def test_flows_and_their_defaults():
    assert {name: resolve(name) for name in FLOWS} == {
        name: {"flow": name} | defaults for name, defaults in DEFAULTS.items()
    }


def test_layouts():
    names = {
        "LAYOUTS": "afni ants bids dipy dtitk fsl itk matrix mrtrix slicer teem tortoise",
        "ORDERS": "cyclic diagonal lower upper voigt",
        "FRAMES": "afni fsl header lps ras voxel",
        "UNIT_NAMES": "m2/s mm2/s um2/ms um2/s",
        "MAPS": "ad colour-fa eigenvalues eigenvectors fa md rd",
    }
    assert {table: " ".join(sorted(getattr(files, table))) for table in names} == names


def test_commands_and_their_flags():
    (choice,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    found = {
        name: {
            word for action in parser._actions for word in action.option_strings or [action.dest]
        }
        for name, parser in choice.choices.items()
    }
    assert found == {name: {"-h", "--help", *words.split()} for name, words in COMMANDS.items()}
