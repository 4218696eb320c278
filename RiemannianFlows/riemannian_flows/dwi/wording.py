"""The notes that tell the user what alignment, the fit and the check have found."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..core.notes import Note, Severity
from .result import times_as_long

if TYPE_CHECKING:
    from .alignment import Alignment

# An image that lay more mm than this from the first deserves a look.
_MUCH_MOTION = 6.0
_MANY_DROPPED = 0.05
_LOW_WEIGHTED_SNR = 2.0
# The estimate is not closer than this, so a change of error within it is no change.
_NO_CHANGE = 0.03
_UNCORRECTED = "Susceptibility distortion is not corrected."


def of_alignment(alignment: "Alignment | None", asked: bool, unit: str) -> list[Note]:
    if alignment is None:
        reason = "there is too little tissue to follow" if asked else "alignment is turned off"
        finding = f"The images were left where they are, as {reason}. {_UNCORRECTED}"
        return [Note("alignment", Severity.INFO, finding, figures={"resampled": False})]
    most, mean = alignment.displacement.max(), alignment.displacement.mean()
    turn = np.linalg.norm(alignment.motion[:, 3:], axis=1).max()
    figures = {
        "resampled": alignment.moved,
        "mean_displacement": round(float(mean), 2),
        "largest_displacement": round(float(most), 2),
        "largest_turn": round(float(turn), 2),
    }
    if not alignment.moved:
        finding = (
            f"The images lie within {most:.1f} {unit} of the first, too little to gain from "
            f"resampling, so they were left untouched. {_UNCORRECTED}"
        )
        return [Note("alignment", Severity.INFO, finding, figures=figures)]
    finding = (
        f"The images were aligned for motion and eddy currents. They had moved by {mean:.1f} "
        f"{unit} on average and {most:.1f} at most, and turned by up to {turn:.1f}°. {_UNCORRECTED}"
    )
    notes = [Note("alignment", Severity.INFO, finding, figures=figures)]
    if most > _MUCH_MOTION:
        finding = (
            f"The images moved a lot, by up to {most:.1f} {unit} and {turn:.1f}°. Motion between "
            "the slices of one image is not corrected."
        )
        remedy = "Look at the edges of the FA map."
        notes.append(Note("motion", Severity.WARNING, finding, remedy, figures))
    return notes


def of_fit(
    dropped: int, slices: int, wild: int, snr: float | None, weighted_snr: float | None
) -> list[Note]:
    """`dropped` of so many `slices` were left out, and so many `wild` values."""
    figures = {"dropped_slices": dropped, "slices": slices, "wild_values": wild}
    if snr is None or weighted_snr is None:
        finding = (
            "The fit needs every image, so it can neither measure the noise nor find dropped "
            "slices and wild values."
        )
        return [Note("fit", Severity.INFO, finding, figures=figures)]
    levels = {"snr": round(snr, 1), "weighted_snr": round(weighted_snr, 1)}
    finding = (
        f"The SNR in tissue is {snr:.0f} without weighting and {weighted_snr:.1f} with it. The fit "
        f"left out {_counted(dropped, 'dropped slice')} and {_counted(wild, 'wild value')}."
    )
    notes = [Note("fit", Severity.INFO, finding, figures=figures | levels)]
    if dropped > _MANY_DROPPED * slices:
        finding = f"{dropped / slices:.0%} of the slices had lost their signal, and were left out."
        remedy = "Look at the images: lesser losses may remain."
        notes.append(Note("dropped-slices", Severity.WARNING, finding, remedy, figures))
    if weighted_snr < _LOW_WEIGHTED_SNR:
        finding = (
            f"The weighted images are hardly above the noise, at an SNR of {weighted_snr:.1f}. "
            "Anisotropy comes out too low, and diffusivity may too."
        )
        remedy = "Compare them only with scans of the same SNR."
        notes.append(Note("low-snr", Severity.WARNING, finding, remedy, levels))
    return notes


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}" if count else f"no {noun}s"


def of_flow(notes: list[Note], is_plain: bool, found_brain: bool) -> list[Note]:
    """Those of the flow's notes that hold for tensors that were fitted here."""
    # The rim of a brain may look like air. With no flow, what one could gain is no matter.
    skipped = ["air"] + ["no-noise", "little-gain"] * is_plain
    of_air = [note for note in notes if note.kind == "air" and not found_brain]
    finding = "Part of the mask holds too little signal for a tensor, as air does."
    others = [note for note in notes if note.kind not in skipped]
    return [replace(note, finding=finding) for note in of_air[:1]] + others


def of_gain(error_left: float | None, why_not: str | None, lowered_to: float | None) -> Note:
    """`lowered_to` is the strength, if the check has lowered it."""
    if error_left is None:
        finding = f"The gain is not estimated. {why_not}"
        return Note("gain", Severity.INFO, finding, figures={"error_left": None})
    longer = times_as_long(error_left)
    figures = {"error_left": round(error_left, 3), "times_as_long": round(longer, 2)}
    if error_left > 1 + _NO_CHANGE:
        finding = f"The flow has raised the error in tissue, by an estimated {error_left - 1:.0%}."
        remedy = "Smooth less, or let the automatic mode choose."
        return Note("gain", Severity.WARNING, finding, remedy, figures)
    if error_left > 1 - _NO_CHANGE:
        finding = "The result is about as clean as the plain fit."
    else:
        finding = (
            f"The result is about as clean as a scan {longer:.1f} times as long: "
            f"{error_left:.0%} of the fit's error is left in tissue."
        )
    finding += " This is estimated from the scan's own noise, and does not cover bias."
    if lowered_to is not None:
        finding += f" The strength was lowered to {lowered_to:g}, as more would cost detail."
    return Note("gain", Severity.INFO, finding, figures=figures)
