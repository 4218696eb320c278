"""What the user, a record, a sidecar, a header and a name say of a file's layout."""

from enum import IntEnum
from typing import NamedTuple

from ..containers.header import Header
from ..containers.streams import BadFile
from ..frames import Frame
from ..layouts import LAYOUTS, UPPER, layout_named, layouts_of, parse_order, parse_unit
from ..names import listed, split_name
from ..sidecar import Sidecar
from ..storage import Storage

NRRD_LAYOUTS = {6: "itk", 7: "teem", 9: "slicer", 10: "teem"}
"""By the number of values in a voxel."""


class Weight(IntEnum):
    HINTED = 0
    """A mark that a tool leaves on every file that it writes, even one that it only copied."""
    DECLARED = 1
    """An entry that exists to describe tensors."""
    RECORDED = 2
    """Our own note on these very values."""
    GIVEN = 3
    """The user's word."""


class Claim(NamedTuple):
    """One source's word. A fact that it does not state outright is None."""

    evidence: str
    weight: Weight
    layout: str | None = None
    """Naming a tool suggests its usual frame and unit, but does not state them."""
    order: str | None = None
    frame: Frame | None = None
    unit: float | None = None
    guessed: bool = False
    """Whether a record passes on a frame that was a guess."""


def given_claim(layout: str | None, order: object, frame: object, unit: object) -> Claim:
    """From `load`'s arguments, which are checked here, before any file is opened."""
    return Claim(
        "that was given",
        Weight.GIVEN,
        None if layout is None else layout_named(layout).name,
        None if order is None else parse_order(order),
        None if frame is None else Frame.parse(frame),
        None if unit is None else parse_unit(unit),
    )


def check_given(header: Header, given: Claim) -> None:
    """Refuse what cannot apply to this file."""
    if given.layout and given.layout not in _possible_layouts(header):
        raise BadFile(
            f"cannot be in the {given.layout} layout, being {header.format} with "
            f"{header.components} values per voxel. Leave out --layout, give "
            f"{listed(_possible_layouts(header))}, or use --order, --frame and --unit."
        )
    if given.order and not _has_open_order(header):
        raise BadFile("holds whole matrices or named parts, so it has no order. Leave out --order.")
    if given.frame and given.frame.base == "header" and header.frame is None:
        raise BadFile("has no frame in its header, as only NRRD has. Give another --frame.")


def gather_claims(
    header: Header, given: Claim, recorded: Storage | None, sidecar: Sidecar | None
) -> list[Claim]:
    """Every claim on a file, the weightiest first."""
    claims = [given]
    if given.layout:
        claims.append(_shorthand(header, given.layout, recorded))
    if recorded and recorded.layout in (
        [given.layout] if given.layout else _possible_layouts(header)
    ):
        claim = _recorded(header, recorded)
        # A record without a frame is from version 1.0.0, which did not read sidecars. It may have
        # recorded a wrong guess, so a sidecar's frame outranks it.
        is_blind = sidecar and sidecar.frame and not recorded.frame
        claims.append(claim._replace(frame=None) if is_blind else claim)
    if sidecar and sidecar.frame:
        evidence = f"its sidecar {sidecar.paths[-1].name} describes it"
        claims.append(Claim(evidence, Weight.DECLARED, "bids", UPPER, Frame(sidecar.frame)))
    if sidecar and sidecar.unit:
        claims.append(Claim("its sidecar says so", Weight.DECLARED, unit=sidecar.unit))
    if header.states_frame:
        claims.append(Claim("its header describes it", Weight.DECLARED, frame=Frame("header")))
    if signature := header.signature:
        weight = Weight.DECLARED if signature.reliable else Weight.HINTED
        order = LAYOUTS[signature.layout].order
        claims.append(Claim(signature.evidence, weight, signature.layout, order))
    elif header.container == "NIfTI" and split_name(header.path)[0].endswith("_DT"):
        order = LAYOUTS["tortoise"].order
        claims.append(Claim("its name ends in _DT", Weight.HINTED, "tortoise", order))
    return claims if _has_open_order(header) else [claim._replace(order=None) for claim in claims]


def _shorthand(header: Header, name: str, recorded: Storage | None) -> Claim:
    layout = LAYOUTS[name]
    # When a NIfTI tool such as ANTs writes NRRD, it keeps its own frame but stores the components
    # in the order that the NRRD kind prescribes. Its layout then says nothing of the order.
    follows_kind = header.container == "NRRD" and header.signature and name in layouts_of("NIfTI")
    is_settled = follows_kind or (recorded and recorded.layout == name)
    order = None if is_settled else layout.order
    return Claim(
        f"the layout {name} was given", Weight.GIVEN, name, order, Frame(layout.frame_name)
    )


def _recorded(header: Header, recorded: Storage) -> Claim:
    frame = recorded.frame or LAYOUTS[recorded.layout].frame_name
    # Version 1.0.0 took a missing measurement frame to be the space, and did not call it a guess.
    was_assumed = frame == "header" and not header.states_frame and not recorded.frame
    return Claim(
        f"it records that it was written as {recorded.layout}, and its values are unchanged",
        Weight.RECORDED,
        recorded.layout,
        recorded.order,
        Frame("voxel" if frame == "header" and header.frame is None else frame),
        None if recorded.is_guess("unit") else recorded.unit,
        was_assumed or (recorded.is_guess("frame") and not header.states_frame),
    )


def _has_open_order(header: Header) -> bool:
    return header.components < 9 and not header.has_order


def _possible_layouts(header: Header) -> list[str]:
    # `mrconvert` carries any of NIfTI's layouts into a .mif unchanged.
    names = [name for name in layouts_of("NIfTI") if name != "matrix" or header.components == 9]
    return [NRRD_LAYOUTS[header.components], *names] if header.container == "NRRD" else names
