"""Frames and containers, as MRtrix, Teem, ANTs, DIPY, Slicer and FSL themselves understand them."""

from pathlib import Path

import nibabel
import nrrd
import numpy as np
import pytest
from files.samples import (
    GRIDS,
    LPS,
    NRRD_LAYOUTS,
    affine,
    as_stored,
    assert_same_field,
    bundles,
    field,
    refusal,
    run,
    write_as,
    write_nifti,
    write_nrrd,
)

from riemannian_flows import InputWarning
from riemannian_flows.files import TensorVolume, convert, describe, load, load_mask, save
from riemannian_flows.measures import fractional_anisotropy, principal_direction
from riemannian_flows.phantom import gradient_directions
from support.data import real_file

GRADIENTS = np.vstack([np.zeros(3), gradient_directions(12)])
B_VALUES = 1000.0 * GRADIENTS.any(1)
AWKWARD = {"note": 'a: b := "c" # \\n é\n'}


def dwi(ras):
    return np.exp(-B_VALUES * np.einsum("ni,...ij,nj->...n", GRADIENTS, ras, GRADIENTS)) * 1000


def degrees(one, other):
    return np.degrees(np.arccos(np.abs((one * other).sum(-1)).clip(0, 1)))


def assert_same_directions(found, ras):
    tissue = ras.any((-2, -1))
    assert degrees(found[tissue], principal_direction(ras[tissue])).max() < 0.1


@pytest.mark.parametrize("grid", GRIDS)
def test_mrtrix_fits_what_we_read_and_knows_fsls_frame(grid):
    write_nifti("dwi.nii", dwi(field()), affine(grid))
    np.savetxt("scheme.b", np.column_stack([GRADIENTS, B_VALUES]))
    for name in "fit.mif", "fit.nii":
        run(f"dwi2tensor dwi.nii -grad scheme.b {name}")
        assert_same_field(load(name), field(), affine(grid))

    # dtifit works in the frame of its bvecs, which MRtrix knows how to write.
    run("mrinfo dwi.nii -grad scheme.b -export_grad_fsl bvecs bvals")
    convert("fit.nii", "fsl.nii", to="fsl")
    x, y, z = np.loadtxt("bvecs")
    weights = np.array([x * x, 2 * x * y, 2 * x * z, y * y, 2 * y * z, z * z]) * B_VALUES
    predicted = 1000 * np.exp(-nibabel.load("fsl.nii").get_fdata() @ weights)
    np.testing.assert_allclose(predicted, dwi(field()), rtol=1e-4)


@pytest.mark.parametrize("name", ["copy.nii", "copy.mif"])
def test_ants_file_keeps_its_frame_through_mrconvert(name):
    run(f"mrconvert {write_as('ants', field())} {name}")
    with pytest.warns(InputWarning, match="the ants layout"):
        assert_same_field(load(name), field())


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("name", ["out.mif", "out.mif.gz", "out.nii.gz"])
def test_mrtrix_finds_the_true_directions_in_ours(name, grid):
    save(load(write_as("fsl", field(), grid)), name, layout="mrtrix", parameters=AWKWARD)
    run(f"tensor2metric {name} -vector v1.nii -modulate none")
    image = nibabel.load("v1.nii")
    turn = nibabel.orientations.ornt_transform(
        *map(nibabel.io_orientation, (image.affine, affine(grid)))
    )
    image = image.as_reoriented(turn)
    np.testing.assert_allclose(image.affine, affine(grid), atol=1e-4)
    assert_same_directions(image.get_fdata(), field())


@pytest.mark.parametrize(
    "options",
    [
        "-strides 2,3,4,1",
        "-strides -3,1,-2,4 -datatype float64be",
        "-strides -4,-1,3,-2",
        "-strides 3,2,-1,-4 -datatype int32be -scaling 0,1e-10",
        "-datatype uint16le -scaling -0.001,4e-8",
    ],
)
@pytest.mark.parametrize("name", ["in.mif", "in.mif.gz"])
def test_any_strides_are_read_and_kept(name, options):
    run(f"mrconvert {write_as('mrtrix', field())} {name} {options}")
    volume = load(name)
    assert_same_field(volume, field(), tolerance=5e-8)
    save(volume, "out.mif")
    facts = "-size -spacing -strides -transform"
    assert run(f"mrinfo out.mif {facts}") == run(f"mrinfo {name} {facts}")
    run("mrconvert out.mif back.nii -strides 1,2,3,4")
    assert_same_field(load("back.nii"), field(), tolerance=5e-8)


@pytest.mark.parametrize("axis", range(3))
def test_one_slice_from_mrtrix(axis):
    run(f"mrconvert {write_as('mrtrix', field(), 'right-handed')} in.mif -coord {axis} 2")
    grid = affine("right-handed")
    grid[:, 3] += 2 * grid[:, axis]
    assert_same_field(load("in.mif"), field().take([2], axis), grid)


def test_a_pair_from_mrtrix():
    run(f"mrconvert {write_as('mrtrix', field())} in.img")
    assert_same_field(load("in.hdr"), field())
    save(load("in.img"), "out.img")
    run("mrconvert out.img back.nii")
    assert_same_field(load("back.nii"), field())


def test_an_fsl_file_that_mrtrix_merely_converted():
    run(f"mrconvert {write_as('fsl', field())} in.mif")
    with pytest.warns(InputWarning, match="the fsl layout"):
        assert_same_field(load("in.mif"), field())


def test_a_mask_of_bits_from_mrtrix():
    mask = np.random.default_rng(0).random((7, 5, 3)) < 0.5
    write_nifti("mask.nii", mask.astype("u1"))
    run("mrconvert mask.nii mask.mif -datatype bit -strides -2,3,1")
    volume = TensorVolume(field(mask.shape), affine())
    np.testing.assert_array_equal(load_mask("mask.mif", volume), mask)


@pytest.mark.parametrize("grid", GRIDS)
def test_teem_fits_what_we_read(grid):
    frame = affine("sagittal")[:3, :3] / (2, 2.5, 3)
    path = write_nrrd(
        "dwi.nrrd", dwi(field()), "list", affine(grid), measurement_frame=(LPS @ frame).T
    )
    keys = "".join(
        f"DWMRI_gradient_{n:04d}:={x} {y} {z}\n" for n, (x, y, z) in enumerate(GRADIENTS @ frame)
    )
    keys = f"\nmodality:=DWMRI\nDWMRI_b-value:=1000\n{keys}\n"
    path.write_bytes(path.read_bytes().replace(b"\n\n", keys.encode(), 1))
    run("tend estim -i dwi.nrrd -B kvp -knownB0 true -t 1 -o fit.nrrd")
    assert_same_field(load("fit.nrrd"), field(), affine(grid))


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("source", ["fsl", "teem"])
def test_teem_finds_the_true_directions_in_ours(source, grid):
    layout = None if source == "teem" else "teem"
    save(load(write_as(source, field(), grid)), "out.nhdr", layout=layout, parameters=AWKWARD)
    run("tend unmf -i out.nhdr -o world.nrrd")
    run("tend evec -c 0 -i world.nrrd -o v1.nrrd")
    vectors, header = nrrd.read("v1.nrrd")
    to_ras = LPS if header["space"].startswith("left") else np.eye(3)
    np.testing.assert_allclose(
        to_ras @ header["space directions"][1:].T, affine(grid)[:3, :3], atol=1e-5
    )
    assert_same_directions(np.moveaxis(vectors, 0, -1) @ to_ras, field())


@pytest.mark.parametrize(
    "command",
    [
        "save -f nrrd -e hex -en big",
        "save -f nrrd -e ascii",
        "permute -p 1 2 3 0",
        "permute -p 3 0 2 1",
        "flip -a 2",
        "axinsert -a 4",
        "quantize -b 16",
    ],
)
def test_what_unu_makes_of_a_file(command):
    run(f"unu {command} -i {write_as('itk', field())} -o in.nrrd")
    volume = load("in.nrrd")
    assert_same_field(volume, field(), tolerance=5e-8)
    save(volume, "out.nrrd")
    run("unu save -f nrrd -i out.nrrd -o back.nrrd")
    assert_same_field(load("back.nrrd"), field(), tolerance=5e-8)


def ants_view(path, grid):
    """A file's tensors in RAS, as ANTs understands them."""
    run(f"RebaseTensorImage 3 {path} physical.nii PHYSICAL")
    image = nibabel.load("physical.nii")
    np.testing.assert_allclose(image.affine, affine(grid), atol=1e-3)
    return LPS @ image.get_fdata()[:, :, :, 0, [[0, 1, 3], [1, 2, 4], [3, 4, 5]]] @ LPS


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize(("name", "layout"), [("out.nrrd", "itk"), ("out.nii.gz", "ants")])
def test_ants_finds_the_true_tensors_in_ours(name, layout, grid):
    save(load(write_as("mrtrix", field(), grid)), name, layout=layout, parameters=AWKWARD)
    np.testing.assert_allclose(ants_view(name, grid), field(), atol=1e-8)


@pytest.mark.parametrize("grid", ["right-handed", "sagittal"])
def test_we_read_what_ants_writes_and_it_reads_our_copy(grid):
    ras = bundles(grid)[1:]
    source = write_as("ants", ras, grid)
    for name in "ants.nrrd", "ants.mha", "again.nii":
        run(f"antsApplyTransforms -d 3 -e 2 -n NearestNeighbor -i {source} -r {source} -o {name}")
    remedy = refusal(load, "ants.mha").partition("with ANTs: ")[2].removesuffix(".")
    run(remedy)
    valid = np.linalg.eigvalsh(ras)[..., 0] > 0
    assert valid.all()
    for name in "ants.nrrd", "tensors.nii.gz", "again.nii":
        assert_same_field(load(name), ras, affine(grid), 2e-7)
    save(load("ants.nrrd"), "copy.nrrd")
    np.testing.assert_allclose(ants_view("copy.nrrd", grid), ras, atol=2e-7)
    assert_same_field(slicers_view("copy.nrrd"), ras, affine(grid), 2e-7)


@pytest.mark.parametrize("grid", ["right-handed", "left-handed"])
def test_dipy_fits_what_we_read_and_reads_what_we_write(grid):
    dti = pytest.importorskip("dipy.reconst.dti", reason="DIPY is not installed")
    from dipy.core.gradients import gradient_table
    from dipy.io.utils import nifti1_symmat
    from dipy.reconst.utils import convert_tensors

    # The gradients are in FSL's and BIDS' convention, as dcm2niix writes them.
    ras = bundles(grid)[1:, :, :10]
    table = gradient_table(B_VALUES, bvecs=GRADIENTS @ as_stored(ras, "fsl", grid)[1])
    fit = dti.TensorModel(table, fit_method="OLS").fit(dwi(ras))
    lower = fit.lower_triangular()
    nifti1_symmat(lower, affine=affine(grid)).to_filename("symmat.nii")
    write_nifti("lower.nii", lower, affine(grid))
    write_nifti("upper.nii", convert_tensors(lower, "dipy", "fsl"), affine(grid))
    write_nifti("quadratic.nii", fit.quadratic_form, affine(grid))
    write_nifti("evals.nii", fit.evals, affine(grid))
    write_nifti("evecs.nii", fit.evecs, affine(grid))
    for name in "symmat", "lower", "upper", "quadratic", "evals":
        assert_same_field(load(name), ras, affine(grid))

    save(TensorVolume(ras, affine(grid)), "ours.nii", layout="dipy")
    ours = dti.from_lower_triangular(nibabel.load("ours.nii").get_fdata())
    np.testing.assert_allclose(ours, fit.quadratic_form, atol=1e-8)


@pytest.mark.parametrize("name", ["in.mih", "in.mif"])
def test_mrtrixs_detached_header_both_ways(name):
    run(f"mrconvert {write_as('mrtrix', field())} {name} -strides -2,3,4,1")
    save(load(name), "out.mih")
    run("mrconvert out.mih back.nii")
    assert_same_field(load("back.nii"), field())


def test_mrtrixs_eigenvalues_and_eigenvectors():
    source = write_as("mrtrix", field())
    run(f"tensor2metric {source} -num 1,2,3 -value evals.mif -vector evecs.mif")
    assert_same_field(load("evals.mif"), field())


def slicers_view(path):
    """A file as Slicer's own loader understands it. Slicer also saves it as by-slicer.nrrd."""
    slicer = pytest.importorskip("slicer", reason="slicer-core is not installed")
    from support.slicer_scene import Session, affine_of, stored

    with Session() as session:
        node = session.load(Path(path).resolve())
        assert node.IsA("vtkMRMLDiffusionTensorVolumeNode")
        storage = slicer.vtkMRMLNRRDStorageNode()
        storage.SetFileName(str(Path("by-slicer.nrrd").resolve()))
        assert storage.WriteData(node)
        frame = slicer.util.vtkMatrixFromArray(np.eye(4))
        node.GetMeasurementFrameMatrix(frame)
        frame = slicer.util.arrayFromVTKMatrix(frame)[:3, :3]
        return TensorVolume(stored(node), affine_of(node), frame)


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("layout", NRRD_LAYOUTS)
def test_slicer_reads_ours_and_we_read_slicers(layout, grid):
    save(load(write_as("ants", field(), grid)), "out.nrrd", layout=layout, parameters=AWKWARD)
    seen = slicers_view("out.nrrd")
    assert_same_field(seen, field(), affine(grid))
    if layout == "slicer":  # Slicer's glyphs ignore the frame and turn with the grid.
        np.testing.assert_allclose(seen.frame, seen.affine[:3, :3] / seen.spacing, atol=1e-6)
    assert_same_field(load("by-slicer.nrrd"), field(), affine(grid))


@pytest.mark.parametrize(
    ("name", "layout"),
    [
        ("ants.nii.gz", "ants"),
        ("dipy.nii.gz", "fsl"),
        ("fsl.nii.gz", "fsl"),
        ("mrtrix.nii.gz", "mrtrix"),
        ("teem.nrrd", "teem"),
        ("oblique_mrtrix.mif.gz", "mrtrix"),
        ("niral.nrrd", "itk"),
        ("helix-DTI.nhdr", "slicer"),
    ],
)
def test_real_files_are_recognised_and_kept(name, layout):
    facts = describe(real_file(f"formats/{name}"))
    assert (facts["layout"], facts["unit"], facts["doubts"]) == (layout, 1, [])
    volume = load(facts["path"])
    save(volume, name)
    assert load(name).tensors.tobytes() == volume.tensors.tobytes()


@pytest.mark.parametrize("name", ["ants.nii.gz", "dipy.nii.gz", "mrtrix.nii.gz", "teem.nrrd"])
def test_five_tools_fits_of_one_scan_agree(name):
    fsl, other = load(real_file("formats/fsl.nii.gz")), load(real_file(f"formats/{name}"))
    np.testing.assert_allclose(other.affine, fsl.affine, atol=1e-3)
    white = (fractional_anisotropy(fsl.tensors) > 0.4) & (other.tensors[..., 0, 0] > 0)
    directions = (principal_direction(volume.tensors_in()[white]) for volume in (fsl, other))
    assert np.median(degrees(*directions)) < 3


@pytest.mark.parametrize("mirrored", [False, True], ids=["left-handed", "right-handed"])
@pytest.mark.parametrize("name", ["fsl.nii.gz", "ants.nii.gz", "mrtrix.mif.gz"])
def test_conversion_to_fsl_gives_fsls_own_v1(name, mirrored):
    """FSL's vectors stay the same when a file stores its rows from the other side."""
    volume = load(real_file(f"formats/oblique_{name}"))
    tensors, grid = volume.tensors_in(), volume.affine
    if mirrored:
        flip = np.diag([-1.0, 1, 1, 1])
        flip[0, 3] = volume.shape[0] - 1
        tensors, grid = tensors[::-1], grid @ flip
    save(TensorVolume(tensors, grid), "out.nii", layout="fsl")
    values = nibabel.load("out.nii").get_fdata()[:: -1 if mirrored else 1]

    white = nibabel.load(real_file("formats/oblique_fsl_FA.nii.gz")).get_fdata() > 0.4
    v1 = nibabel.load(real_file("formats/oblique_fsl_V1.nii.gz")).get_fdata()[white]
    ours = principal_direction(values[white][:, [[0, 1, 2], [1, 3, 4], [2, 4, 5]]])
    assert np.median(degrees(ours, v1)) < (3 if "mrtrix" in name else 0.05)
