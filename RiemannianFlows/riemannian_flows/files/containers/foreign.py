"""Formats that are not read: what each is, and a way from it to one that is."""

import itertools
import os
import re
from contextlib import suppress
from pathlib import Path

from ..names import EXTENSIONS, listed, shown, split_name

_DCM2NIIX = (
    "Convert the series with dcm2niix, and give the NIfTI file that it writes beside a .bval and "
    "a .bvec"
)
_DICOM = f"a DICOM file. {_DCM2NIIX}"
# Scanners export a series some folders deep. This many names are looked at before giving up.
_MOST_NAMES = 200
_META_IMAGE = (
    "a MetaImage. Convert it with ANTs: "
    "antsApplyTransforms -d 3 -e 2 -i {name} -r {name} -o tensors.nii.gz"
)
_ARRAY = "Read it in Python, and write it with save(TensorVolume(tensors, affine), 'dti.nii.gz')"
_BY_EXTENSION = {
    (".dcm", ".dicom", ".ima"): _DICOM,
    (".par", ".rec"): _DICOM.replace("a DICOM file", "a Philips PAR/REC file"),
    (".mha", ".mhd"): _META_IMAGE,
    (".head", ".brik"): "an AFNI dataset. Convert it with 3dAFNItoNIFTI {name}",
    (".mgh", ".mgz"): "a FreeSurfer volume. Convert it with mrconvert {name} tensors.nii.gz",
    (".mnc",): "a MINC volume. Convert it with mnc2nii",
    (".vtk", ".vti"): "a VTK file. Open it in 3D Slicer, and save it as NRRD",
    (".bdouble", ".bfloat"): "a Camino file. Convert it with Camino's dt2nii",
    (".fib", ".fz"): "a DSI Studio file. Export txx to tzz from it as NIfTI, and give one of them",
    (".src", ".sz"): "DSI Studio's DWI series. Save it from there as NIfTI, with its table",
    (".mat",): f"a MATLAB file or an FSL matrix. {_ARRAY}",
    (".npy", ".npz"): f"a NumPy array, which has no grid. {_ARRAY}",
    (".pam5",): "DIPY's peaks. Give the tensors.nii.gz that dipy_fit_dti writes",
    (".trk", ".tck", ".trx"): "a file of streamlines. Give the tensors that they were traced in",
    (".bval", ".bvec", "bvals", "bvecs", ".b"): "a gradient table. Give its images{beside}",
    (".zip", ".tar", ".tgz", ".7z"): "an archive. Unpack it, and give the tensor file in it",
    (".mrb", ".mrml"): "a Slicer scene. Open it in 3D Slicer, and save the tensors as NRRD",
    (".json",): "a sidecar. Give the volume that it describes{beside}",
    (".raw", ".dat"): "bare data. Give its header{beside}",
}


def explain_foreign(path: Path, start: bytes) -> str | None:
    """The rest of a sentence on a file that begins with `start`, if its format is known."""
    name = path.name[:-3] if path.name.lower().endswith(".gz") else path.name
    known = (text for ends, text in _BY_EXTENSION.items() if name.lower().endswith(ends))
    text = next(known, None)
    if _is_dicom(start):
        text = _DICOM
    elif start.startswith((b"ObjectType", b"NDims")):
        text = _META_IMAGE
    if text is None:
        return None
    stem = name.rpartition(".")[0]
    beside = [o.name for o in sorted(path.parent.iterdir()) if o.name != stem == split_name(o)[0]]
    hint = f", {shown(listed(beside), 100)}" if beside else ""
    return f"is {text.format(name=shown(path.name, 100), beside=hint)}."


def explain_folder(path: Path) -> str:
    """The rest of a sentence on a folder that was given in place of a file."""
    folders = itertools.islice(os.walk(path), _MOST_NAMES)
    files = (Path(folder, name) for folder, _, names in folders for name in names)
    for file in itertools.islice(files, _MOST_NAMES):
        if file.is_file():
            with suppress(OSError), open(file, "rb") as stream:
                if _is_dicom(stream.read(132)):
                    return f"is a folder of DICOM files. {_DCM2NIIX}."
    return "is a folder. Give the file of raw images or of tensors in it."


def _is_dicom(start: bytes) -> bool:
    # Old files have no preamble, and begin with one of the first tags of group 8.
    return start[128:132] == b"DICM" or bool(re.match(rb"\x08\0[\0\1\5\x08\x16]\0", start))


def explain_unknown(container: str | None) -> str:
    """The same for a name without a known extension, whose content may be of a `container`."""
    if container:
        extension = next(name for name, kind in EXTENSIONS.items() if kind == container)
        return f"is a {container} file under an unknown extension. End its name in {extension}."
    return (
        "is in no format that is read, and has an unknown extension. "
        "Export it from its program as NIfTI, NRRD or MRtrix's .mif."
    )
