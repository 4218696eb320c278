"""Every function that takes an array refuses a wrong shape, and names the argument and shape."""

import inspect
import re

import numpy as np
import pytest

import riemannian_flows as rf
from riemannian_flows import geometry, measures, phantom

FIELD = np.tile(np.eye(3), (4, 5, 2, 1, 1))
VOLUME = rf.TensorVolume(FIELD, np.eye(4))
# Six components as tools shape them, nine in a row, a scalar map, and oblong matrices.
WRONG = [(4, 5, 2, 6), (4, 5, 2, 1, 6), (4, 5, 2, 9), (4, 5, 2), (4, 5, 2, 3, 2), (3,), ()]
ARRAY_ARGUMENTS = [
    pytest.param(function, argument, id=f"{name}-{argument}")
    for module in (measures, geometry)
    for name in module.__all__
    for function in [getattr(module, name)]
    for argument in inspect.signature(function).parameters
    if argument != "n"
]


@pytest.mark.parametrize(("function", "argument"), ARRAY_ARGUMENTS)
def test_measures_and_geometry(function, argument):
    sound = dict.fromkeys(inspect.signature(function).parameters, FIELD)
    for shape in WRONG:
        with pytest.raises(rf.InputError, match=f"^{argument} .*not {re.escape(str(shape))}"):
            function(**sound | {argument: np.ones(shape)})
    for value, words in (VOLUME, "Give its .tensors"), (FIELD * 1j, "real"), ([[1], []], "regular"):
        with pytest.raises(rf.InputError, match=f"^{argument} .*{words}"):
            function(**sound | {argument: value})


@pytest.mark.parametrize("name", measures.__all__)
@pytest.mark.parametrize("size", [2, 4])
def test_measures_are_of_three_dimensions_only(name, size):
    with pytest.raises(rf.InputError, match=r"\(\.\.\., 3, 3\)"):
        getattr(measures, name)(np.eye(size))


@pytest.mark.parametrize("function", [geometry.distance, geometry.exp_map, geometry.log_map])
def test_two_arguments_must_match_but_may_broadcast(function):
    for other in FIELD[:3], np.eye(2), np.eye(1):
        with pytest.raises(rf.InputError, match="do not match"):
            function(FIELD, other)
    assert function(FIELD[:, :1], FIELD[0]).shape[:3] == FIELD.shape[:3]


@pytest.mark.parametrize(
    "function",
    [
        rf.denoise,
        VOLUME.with_tensors,
        lambda tensors: rf.TensorVolume(tensors, np.eye(4)),
        phantom.simulate_scan,
    ],
)
@pytest.mark.parametrize("shape", WRONG[:-1], ids=str)
def test_tensors_elsewhere(function, shape):
    with pytest.raises(rf.InputError, match=f"(?i)tensors.*{re.escape(str(shape))}"):
        function(np.ones(shape))


@pytest.mark.parametrize(
    ("argument", "call"),
    [
        ("mask", lambda: rf.denoise(FIELD, mask=np.ones((5, 4, 2)))),
        ("spacing", lambda: rf.denoise(FIELD, spacing=(1, 1))),
        ("affine", lambda: rf.TensorVolume(FIELD, np.eye(3))),
        ("frame", lambda: rf.TensorVolume(FIELD, np.eye(4), np.eye(4))),
        ("frame", lambda: VOLUME.tensors_in(np.eye(4))),
        ("volume", lambda: rf.save(FIELD, "never.nii")),
        ("volume", lambda: rf.load_mask("never.nii", FIELD)),
        ("^n must", lambda: geometry.duplication_matrix(0)),
        ("^n must", lambda: geometry.duplication_matrix(np.eye(3))),
        ("shape", lambda: phantom.make_phantom((4, 4))),
        ("snr", lambda: phantom.simulate_scan(FIELD, snr=np.ones(3))),
        ("gradients", lambda: phantom.simulate_dwi(FIELD, np.ones((3, 7)), 10)),
        ("dwi", lambda: phantom.fit_tensors(np.ones((7, 14)), phantom.protocol(6))),
    ],
)
def test_other_arguments(argument, call):
    with pytest.raises(rf.InputError, match=argument):
        call()


def test_small_integers_do_not_wrap_around():
    assert measures.mean_diffusivity(20_000 * np.eye(3, dtype=np.int16)) == 20_000
