"""Files that hold more than tensors: six components among other volumes, or eigenvectors."""

import numpy as np

from ..core.notes import Note, Severity, tell
from .containers.header import Header
from .containers.streams import BadFile
from .detection.packing import Packing, find_packed, unit_vector_starts
from .detection.values import sample_of
from .names import listed, shown
from .sets import Assembly, from_eigen_volumes


class PackedHeader(Assembly):
    """The tensors within a larger file, as a volume of six components."""

    def __init__(self, whole: Header, packing: Packing) -> None:
        super().__init__([whole], None)
        self._packing, self.format, self.stored_type = packing, whole.format, whole.stored_type
        self.is_piece, self.has_order = False, packing.is_eigen
        self.assembled = f"it holds {contents_in_words(packing, whole.components)}"
        if whole.signature and not packing.is_eigen:
            self.signature, self.usual_frame = whole.signature, None
        # MRtrix packs nothing with its tensors, so it has only joined or copied another's volumes.
        if self.signature and self.signature.layout == "mrtrix":
            self.signature = self.usual_frame = None

    def read_numbers(self) -> np.ndarray:
        return self.take(self.members[0].read_values())

    def take(self, values: np.ndarray) -> np.ndarray:
        """The six components, from all of the file's values."""
        volumes = list(self._packing.volumes)
        if not self._packing.is_eigen:
            return values[..., volumes[0] : volumes[-1] + 1]
        # Only a matrix of nine volumes in a row can have been stored by rows.
        is_by_vector = self.members[0].from_afni or volumes[6] - volumes[3] == 4
        return from_eigen_volumes(values[..., volumes[:3]], values[..., volumes[3:]], is_by_vector)


def unpack(header: Header, values: np.ndarray) -> tuple[Header, np.ndarray] | None:
    """The header and the components of the tensors among `values`, if there are any."""
    sample = sample_of(values)
    packing = find_packed(sample) if len(sample) else None
    if packing is None:
        return None
    if packing.rivals:
        first = packing.volumes[0]
        runs = listed((f"{start} to {start + 5}" for start in (first, *packing.rivals)), "and")
        raise BadFile(
            f"holds several tensors in each voxel, in volumes {runs} (counted from 0). Extract "
            f"the six that you mean, as with fslroi IN OUT {first} 6."
        )
    packed = PackedHeader(header, packing)
    components = packed.take(values)
    finding = (
        f"{shown(header.path)} holds {contents_in_words(packing, header.components)}. "
        "Only the tensors are read, and an output holds nothing else."
    )
    tell(Note("packed-tensors", Severity.INFO, finding, figures={"volumes": list(packing.volumes)}))
    return packed, components


def contents_in_words(packing: Packing, count: int) -> str:
    what = "eigenvalues and eigenvectors" if packing.is_eigen else "tensors"
    first, last = min(packing.volumes), max(packing.volumes)
    return f"{what} in volumes {first} to {last} of its {count}, counted from 0"


def other_contents(values: np.ndarray) -> BadFile:
    """The refusal of a file in which neither tensors nor raw images were found."""
    count, sample = values.shape[3], sample_of(values)
    if len(sample) and (starts := unit_vector_starts(sample)):
        return BadFile(
            f"has unit vectors in volumes {starts[0]} to {starts[0] + 2} (counted from 0), as of "
            "eigenvectors, but not all three with their eigenvalues. Give the file of tensors, or "
            "name this one evecs and put its evals beside it."
        )
    return BadFile(
        f"has {count} values per voxel, not a tensor's 6. They are not raw images, which are "
        "positive, and no six in a row are tensors. Give the file of tensors or of raw images."
    )
