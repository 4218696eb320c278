"""What Slicer's own slice renderer draws, measured in its pixels."""

import numpy as np
import pytest

from riemannian_flows.mrml import denoise_node
from riemannian_flows.mrml.glyph_nodes import glyph_displays, glyph_properties
from riemannian_flows.mrml.style import COLOUR_FA, Style, apply_style
from riemannian_flows.panel import transfer
from support.data import real_file
from support.slicer_scene import (
    FIBRE,
    OBLIQUE,
    centred_affine,
    draw_as_slicer_does,
    fibres,
    is_glyph,
    rotation,
    tensor_node,
    transform_node,
)

ONE_STEP = {"flow": "total-variation", "iterations": 1}


@pytest.mark.parametrize("handedness", [1, -1])
@pytest.mark.parametrize(
    "frame", [np.eye(3), rotation(70, -20, 15) * [-1, 1, 1]], ids=["RAS", "any"]
)
def test_glyphs_point_the_true_way_on_an_oblique_grid(session, handedness, frame):
    affine = centred_affine((16, 16, 16), OBLIQUE * [1, 1, handedness], (2, 2.5, 3))
    output = denoise_node(tensor_node(session.scene, fibres(), affine, frame), **ONE_STEP)
    for view in session.views.values():
        view.show(output)
        assert view.glyph_error(FIBRE) < 4


def test_slicer_by_itself_draws_the_same_tensors_wrongly_and_the_extension_mends_that(session):
    node = tensor_node(session.scene, fibres(), centred_affine((16, 16, 16), OBLIQUE))
    draw_as_slicer_does(node)
    session.views["Red"].show(node)
    assert session.views["Red"].glyph_error(FIBRE) > 20
    apply_style(node)
    assert session.views["Red"].glyph_error(FIBRE) < 4


def test_fluid_and_grey_matter_recede_and_a_tract_stands_out(session):
    view, colour, area = session.views["Red"], {}, {}
    tissues = {"tract": (1.6, 0.4, 0.4), "grey matter": (1, 0.75, 0.7), "fluid": (3.2, 3, 2.9)}
    for name, eigenvalues in tissues.items():
        node = tensor_node(
            session.scene, np.zeros((16, 16, 16, 1, 1)) + 1e-3 * np.diag(eigenvalues)
        )
        view.show(node)
        apply_style(node, Style(0.8e-3))
        pixels = view.picture()
        colour[name], area[name] = np.ptp(pixels, axis=-1).mean(), (pixels[..., 0] > 50).mean()
    assert colour["tract"] > 8 * max(colour["grey matter"], colour["fluid"])
    assert 0 < area["fluid"] < area["tract"], "fluid's glyphs neither vanish nor overlap"


def test_air_gets_no_glyphs(session):
    noise = np.random.default_rng(0).normal(0, 2e-5, (24, 24, 8, 3, 3))
    noise += noise.swapaxes(-1, -2)
    tensors = np.concatenate([30 * noise[:12], noise[12:] + fibres(shape=(12, 24, 8))])
    node = tensor_node(session.scene, tensors)
    session.views["Red"].show(node)
    apply_style(node)
    drawn = is_glyph(session.views["Red"].picture())
    assert drawn[:, :120].mean() > 0.2 and drawn[:, 200:].mean() < 0.02


def test_each_view_sizes_its_glyphs_for_its_own_zoom(session):
    output = denoise_node(tensor_node(session.scene, fibres([1, 0.7, 1])), **ONE_STEP)
    for zoom, view in zip((1, 2, 4), session.views.values(), strict=True):
        view.show(output)
        view.node.SetFieldOfView(24 / zoom, 24 / zoom, 1)
    shares = [is_glyph(view.picture()).mean() for view in session.views.values()]
    assert 0.2 < shares[0] < 0.7 and shares == pytest.approx([shares[0]] * 3, rel=0.2)


def test_what_the_volumes_module_sets_reaches_every_view_and_survives_a_zoom(session):
    output = denoise_node(tensor_node(session.scene, fibres()), **ONE_STEP)
    first = glyph_properties(output)[0]  # The only one that the Volumes module edits.
    first.SetGlyphScaleFactor(5)
    first.SetGlyphGeometryToTubes()
    for view in session.views.values():
        view.show(output)
        view.node.SetFieldOfView(10, 10, 1)
    settings = {(p.GetGlyphScaleFactor(), p.GetGlyphGeometry()) for p in glyph_properties(output)}
    assert settings == {(5, first.Tubes)}


def test_the_3d_view_gets_only_the_glyphs_of_what_a_slice_shows(session):
    nodes = [tensor_node(session.scene, fibres(), name=name) for name in "ab"]
    for node in nodes:
        apply_style(node, Style(1e-3, in_3d=True))
    for view, index in zip(session.views.values(), (0, 1, 0), strict=True):
        view.show(nodes[index])
    shown = [[n for n, d in glyph_displays(node).items() if d.GetVisibility3D()] for node in nodes]
    assert shown == [["Red", "Green"], ["Yellow"]]


def test_a_view_still_follows_the_slice_after_its_volume_was_saved(session, tmp_path):
    tensors = np.concatenate([fibres(axis, (16, 16, 8)) for axis in np.eye(3)[:2]], axis=2)
    node, view = tensor_node(session.scene, tensors), session.views["Red"]
    apply_style(node, Style(1e-3, COLOUR_FA))
    view.show(node)
    view.logic.SetSliceOffset(-8)
    assert view.picture()[160, 160].argmax() == 0
    session.save(tmp_path / "scene.mrb")
    view.logic.SetSliceOffset(8)
    assert view.picture()[160, 160].argmax() == 1


def test_glyphs_turn_with_the_parent_transform(session):
    node = tensor_node(session.scene, fibres(), centred_affine((16, 16, 16), OBLIQUE))
    turn = rotation(0, 0, 50)
    transform = transform_node(session.scene, centred_affine((1, 1, 1), turn, 1))
    node.SetAndObserveTransformNodeID(transform.GetID())
    session.views["Red"].show(denoise_node(node, **ONE_STEP))
    assert session.views["Red"].glyph_error(turn @ FIBRE) < 4


@pytest.mark.parametrize("axis", range(3))
def test_colour_is_red_across_green_forward_and_blue_up(session, axis):
    node = tensor_node(session.scene, fibres(np.eye(3)[axis]), centred_affine((16,) * 3, OBLIQUE))
    session.views["Red"].show(denoise_node(node, **ONE_STEP))
    pixels = session.views["Red"].picture()
    colour = pixels[is_glyph(pixels)].mean(0)
    assert colour[axis] > 3 * np.delete(colour, axis).max()


def test_glyph_size_does_not_depend_on_the_unit(session):
    view, shares = session.views["Red"], []
    for unit in 1e-6, 1, 1e6:
        node = tensor_node(session.scene, unit * fibres())
        view.show(node)
        view.show(denoise_node(node, **ONE_STEP))
        shares.append(is_glyph(view.picture()).mean())
    assert 0.1 < shares[1] < 0.6
    assert shares == pytest.approx([shares[1]] * 3, rel=0.02)


def test_the_prisma_scan_is_drawn_as_glyphs_over_fa(session):
    imported = transfer.load(real_file("cases/prisma/noisy.nii.gz"))
    view, scan = session.views["Red"], transfer.add(session.scene, imported)
    view.show(scan)
    view.show(denoise_node(scan, "self-snakes"))
    pixels = view.picture()
    glyphs = is_glyph(pixels)
    assert 0.04 < glyphs.mean() < 0.25
    assert pixels[~glyphs].max() > 50, "white matter shows behind the glyphs"
    assert not pixels[:20].any(), "the background has no glyphs"
    midline = pixels[140:170, 154:166]  # The corpus callosum crosses from left to right here.
    assert midline[is_glyph(midline)].mean(0).argmax() == 0
