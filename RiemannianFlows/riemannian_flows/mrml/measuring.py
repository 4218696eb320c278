"""FA and the diffusivities of a tensor node: as scalar volumes, and as a table of regions.

Each `prepare_` function copies what it needs from the scene, and returns work for any thread.
"""

from collections.abc import Callable

import numpy as np
import slicer
from vtkmodules.vtkCommonCore import vtkDoubleArray, vtkIntArray, vtkStringArray

from ..errors import InputError
from ..files import TensorVolume
from ..files.maps import compute_maps
from ..run.regions import MEASURES, RegionFields, Row
from .events import one_change
from .label_maps import sample_regions
from .lineage import before_of, own_product, set_product
from .nodes import add_node, write_map
from .provenance import record_of
from .quick_look import unit_of
from .reading import read_tensors
from .volumes import Node, have_same_voxels

# Among a volume's products.
TABLE = "regions"

_DIFFUSIVITY_UNIT = "mm²/s"


def prepare_map(node: Node, measure: str) -> Callable[[], np.ndarray]:
    """`measure` is one of `MEASURES`. Diffusivities are in mm²/s."""
    volume = volume_of(node)

    def work() -> np.ndarray:
        (values,) = compute_maps(volume.tensors, [measure.upper()], np.eye(3))
        return values[..., 0] * (1 if measure == "fa" else volume.unit)

    return work


def add_map(node: Node, measure: str, values: np.ndarray) -> Node:
    scalars = write_map(node, measure, measure.upper(), values)
    # Segment Statistics gives its columns this unit.
    unit = slicer.vtkCodedEntry()
    code, meaning = ("1", "no units") if measure == "fa" else ("mm2/s", "mm2/s")
    unit.SetValueSchemeMeaning(code, "UCUM", meaning)
    scalars.SetVoxelValueUnits(unit)
    return scalars


def prepare_rows(node: Node, regions: Node) -> Callable[[], list[Row]]:
    """A row for each segment or label. A result is measured beside the tensors before it."""
    volumes = [volume_of(node)]
    if record_of(node) and (before := before_of(node)) and have_same_voxels(before, node):
        volumes.insert(0, volume_of(before))
    if not (found := sample_regions(regions, node)):
        raise InputError(f"{regions.GetName()!r} has no segment or label.")
    if not any(region.labels.any() for region in found):
        raise InputError(
            f"Nothing in {regions.GetName()!r} overlaps {node.GetName()!r}. "
            "Check their positions and transforms."
        )

    def work() -> list[Row]:
        fields = RegionFields(*volumes)
        return [{"name": region.name, **fields.within(region.inside)} for region in found]

    return work


def write_table(node: Node, rows: list[Row]) -> Node:
    """Put the `rows` in the table of `node`. Its columns are named as in the command's CSV."""
    table = own_product(node, TABLE) or add_node(
        node.GetScene(), "vtkMRMLTableNode", f"{node.GetName()} regions"
    )
    set_product(node, TABLE, table)
    is_paired = any(row["fa_after"] is not None for row in rows)
    sides = {"before": " before", "after": " after"} if is_paired else {"before": ""}

    def add_column(key: str, name: str, title: str, kind: type, unit: str = "") -> None:
        column = kind()
        column.SetName(name)
        for row in rows:
            column.InsertNextValue(_shown(row[key]))
        table.AddColumn(column)
        table.SetColumnTitle(name, title)
        table.SetColumnUnitLabel(name, unit)

    with one_change(table):
        table.RemoveAllColumns()
        # A table's view does not show its name, so this heading says whose figures they are.
        add_column("name", "name", f"Region of {node.GetName()}", vtkStringArray)
        add_column("voxels", "voxels", "Voxels", vtkIntArray)
        for statistic, suffix in ("", ""), ("_sd", " SD"):
            for measure in MEASURES:
                for side, words in sides.items():
                    key = f"{measure}{statistic}_{side}"
                    add_column(
                        key,
                        key if is_paired else measure + statistic,
                        f"{measure.upper()}{suffix}{words}",
                        vtkDoubleArray,
                        "" if measure == "fa" else _DIFFUSIVITY_UNIT,
                    )
        add_column("empty_voxels", "empty_voxels", "Voxels without a tensor", vtkIntArray)
        table.SetUseColumnTitleAsColumnHeader(True)
        table.SetLocked(True)
    return table


def _shown(value: str | float | None) -> str | float:
    """Slicer's table prints six figures, and cuts off what does not fit the column."""
    if isinstance(value, float):
        return float(f"{value:.4g}")
    return np.nan if value is None else value


def volume_of(node: Node) -> TensorVolume:
    """A copy of the node's tensors, with their unit."""
    volume = read_tensors(node)
    return TensorVolume(volume.tensors, volume.affine, volume.frame, unit_of(node))
