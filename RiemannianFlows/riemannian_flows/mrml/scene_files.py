"""The job on files that Slicer's own reader and writer handle, as the CLI module gets them."""

from dataclasses import replace
from pathlib import Path

import slicer

from ..run.file_job import FileJob
from ..run.pipeline import Outcome, Progress
from .doubts import order_in_doubt
from .provenance import history_in_file, write_record
from .stages import compute, take_snapshot, tensors_of
from .storage import read_mask_file, read_scan_file, write_tensor_file
from .volumes import TENSOR_NODE, write_tensors


def run_through_scene(
    job: FileJob, output: Path, is_temporary: bool, progress: Progress
) -> Outcome | None:
    """Unlike `run_on_files`, this takes a mask on any grid, and writes glyphs that point true.

    `is_temporary` is for the files through which a scene hands nodes to a CLI module. The result
    is None, and nothing is written, if Slicer's reader takes the components in the wrong order.
    """
    scene = slicer.vtkMRMLScene()
    node = read_scan_file(scene, job.source)
    if not is_temporary and order_in_doubt(node):
        return None
    mask = read_mask_file(scene, job.companions["mask"]) if "mask" in job.companions else None
    source = replace(take_snapshot(node, mask), history=history_in_file(job.source))
    outcome = compute(
        source,
        align=job.align,
        engine=job.engine,
        threads=job.threads,
        progress=progress,
        **job.parameters,
    )
    result = scene.AddNewNodeByClass(TENSOR_NODE)
    write_tensors(result, tensors_of(outcome), for_add_data=not is_temporary)
    write_record(result, outcome.record)
    write_tensor_file(result, output, compress=not is_temporary)
    return outcome
