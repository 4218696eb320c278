"""The one place where claims and evidence become an order, a frame and a unit.

Each fact starts from its weightiest claim. The user's word always stands. Clear evidence replaces
a custom or a guess, and nothing that a file states is overruled or contradicted in silence.

Denoising depends on the order, so trouble there is a warning. It depends on neither frame nor unit,
so trouble there is a doubt, which is raised only when the tensors are converted.
"""

from typing import NamedTuple

import numpy as np

from ..components import to_matrices
from ..containers.header import Header
from ..containers.streams import BadFile
from ..frames import ANATOMY, AXES, Frame, mended
from ..gradients.forms import Gradients
from ..grids import voxel_axes
from ..layouts import (
    DIAGONAL_FIRST,
    LAYOUTS,
    LOWER,
    ROWS,
    UPPER,
    Layout,
    layouts_of,
    order_flag,
    positions,
    unit_flag,
    unit_in_words,
)
from ..names import listed, warn_about
from .anatomy import CONFIRMING, SAME_FRAME, Anatomy, FrameCheck, degrees_apart
from .claims import NRRD_LAYOUTS, Claim, Weight
from .kinds import USE_LOAD_DWI
from .orders import OrderEvidence, weigh_orders
from .values import likely_unit, looks_like_signal

# Values that are never negative are a DWI series, unless this share of them are valid tensors.
_VALID_DESPITE_SIGN = 0.95
# Where the tensors' shapes favour an order, a rival goes unmentioned if it also breaks far more
# tensors: this many times the favourite's share, plus this.
_TIMES_AS_BROKEN, _MORE_BROKEN = 5, 0.005
# How far a measurement frame's product with its transpose may lie from the identity.
_ROUNDED_FRAME = 0.02


class Notes(NamedTuple):
    reasons: list[str]
    """Why the file is read in this way."""
    frame: list[str]
    """What was assumed about the frame, each with the option that settles it."""
    unit: list[str]
    """The same for the unit."""
    cautions: list[str]
    """What the file itself gives cause to doubt, and will again in a copy."""


class Identity(NamedTuple):
    """How a file's values are read."""

    layout: str
    """The nearest layout. The order, the frame or the unit may differ from its own."""
    order: str
    frame: Frame
    base_axes: np.ndarray
    """Those of the frame without its mends, as columns in RAS."""
    axes: np.ndarray
    unit: float
    anatomy: FrameCheck
    notes: Notes


def identify(
    header: Header,
    components: np.ndarray,
    sample: np.ndarray,
    hidden: np.ndarray | None,
    claims: list[Claim],
    doubts: list[str],
) -> tuple[np.ndarray, Identity]:
    """The matrices that `components` hold, zero where `hidden`, and how they were read.

    `components` is `(X, Y, Z, 6 or 9)`, and `sample` holds some of its voxels. `claims` are those
    of `gather_claims`, the user's first. `doubts` say what the header and sidecar had to assume.
    """
    given, notes = claims[0], Notes([], [], [], [])
    order = _decide_order(header, sample, claims, notes)
    tensors = to_matrices(components, order, hidden)
    matrices = sample[:, positions(order)]
    layout, is_guess = _decide_layout(header, order, matrices, claims, notes)
    unit = _decide_unit(layout, matrices, claims, notes)
    anatomy = Anatomy(tensors, header.affine)
    frame, check = _decide_frame(header, anatomy, layout, is_guess, claims, notes)
    if notes.frame and order == DIAGONAL_FIRST and not any(claim.order for claim in claims):
        # Other orders also put the diagonal first, and only many varied fibres tell them apart. A
        # field that left its frame in doubt may have too few, so the doubt names the order too.
        notes.frame[-1] += ". If its tool stores yz before xz, it also needs its --order"
    if frame.base != layout.frame_name and not given.layout and layout.name != "bids":
        layout = _with_frame(layout, frame)
    _add_cautions(notes, given, frame, check, doubts)
    name = NRRD_LAYOUTS[header.components] if header.container == "NRRD" else layout.name
    return tensors, Identity(name, order, frame, *_both_axes(header, frame), unit, check, notes)


def identify_series(
    header: Header, anatomy: Anatomy, given: Claim, table: Gradients, layout: str
) -> Identity:
    """The frame of a gradient table's vectors. `anatomy` is that of a fit along those vectors."""
    notes = Notes([table.origin], [], [], [])
    is_open, is_guess = table.certainty != "stated", table.certainty == "guess"
    claim = Claim(table.origin, Weight.DECLARED, frame=Frame(table.frame), guessed=is_open)
    frame, check = _decide_frame(
        header, anatomy, LAYOUTS[table.layout], is_guess, [given, claim], notes
    )
    _add_cautions(notes, given, frame, check, list(header.doubts))
    return Identity(
        layout, LAYOUTS[layout].order, frame, *_both_axes(header, frame), 1.0, check, notes
    )


def _add_cautions(
    notes: Notes, given: Claim, frame: Frame, check: FrameCheck, doubts: list[str]
) -> None:
    if not (given.frame and given.frame.base):
        settle = f"(if that is right, --frame {frame} settles it)"
        notes.cautions.extend(f"{doubt} {settle}" for doubt in doubts)
    if check.mend:
        notes.cautions.append(str(check))


def _both_axes(header: Header, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
    """Those of a frame without its mends, and with them."""
    base = _axes(header, frame.base)
    return base, mended(base, frame.mends, voxel_axes(header.affine))


def _decide_order(header: Header, sample: np.ndarray, claims: list[Claim], notes: Notes) -> str:
    claim = next((claim for claim in claims if claim.order), None)
    recorded = next((claim for claim in claims if claim.weight == Weight.RECORDED), None)
    inherent = ROWS if sample.shape[1] == 9 else UPPER if header.has_order else None
    claimed = claim.order if claim else inherent
    if recorded and claimed and claim in (None, recorded):
        notes.reasons.append(recorded.evidence)
        return claimed
    evidence = weigh_orders(sample, claimed)
    if not claim:
        whole = "its symmetric matrices need no order" if claimed else "its header names no layout"
        source = header.signature.evidence if header.signature else whole
        notes.reasons.append(header.assembled or source)
    else:
        notes.reasons.append("the order was given" if claim is claims[0] else claim.evidence)
    # The order is not open to evidence if the user gave it, or if the file needs none because it
    # holds whole matrices or is a set of named parts.
    is_fixed = claimed and (not claim or claim.weight == Weight.GIVEN)
    order = claimed if claimed and is_fixed else _weigh_order(header, sample, evidence, claim)

    allowed = [rival for rival in evidence.contenders if rival != order and evidence.allows(rival)]
    if claim and order != claim.order:
        notes.reasons.append(f"its values overrule that ({evidence})")
        usual = LAYOUTS[_usual_layout(header, order, None)]
        like = f", like the {usual.name} layout" * (usual.order == order and header.frame is None)
        warn_about(
            header.path,
            f"should hold {claim.order}, as {claim.evidence}, but its values say otherwise "
            f"({evidence}). It is read as {order}{like}. "
            f"To choose, give {_order_flags([order, str(claim.order)])}.",
        )
    elif not evidence.allows(order):
        notes.reasons.append(f"its values do not confirm that ({evidence})")
        remedy = f" They fit {_order_flags(allowed)}." if allowed and len(sample.T) == 6 else ""
        why = f"since {listed(notes.reasons[:-1], 'and')}, but {notes.reasons[-1]}"
        warn_about(header.path, f"is read as {order} {why}.{remedy}")
    else:
        notes.reasons.append(f"its values {'agree' if claimed else 'decide'} ({evidence})")
        if rivals := [] if is_fixed else _open_rivals(header, order, allowed, evidence, claim):
            warn_about(
                header.path,
                f"is read as {order}, but its values fit another order too ({evidence}). "
                f"To settle it, give {_order_flags([order, *rivals])}.",
            )
    return order


def _weigh_order(
    header: Header, sample: np.ndarray, evidence: OrderEvidence, claim: Claim | None
) -> str:
    declared = claim.order if claim and claim.weight >= Weight.DECLARED else None
    # Most headers declare an order only for tensors. MRtrix has one order, but stores any kind of
    # volume in a .mif, so there the declared order does not prove that these are tensors.
    holds_tensors = declared and header.container != "MRtrix"
    remedy = "give its --order or --layout."
    is_valid = max(evidence.shares.values()) >= _VALID_DESPITE_SIGN
    if not holds_tensors and looks_like_signal(sample) and not is_valid:
        raise BadFile(
            f"looks like a DWI series, not tensors: no value is negative. {USE_LOAD_DWI} "
            f"If it does hold tensors, {remedy}"
        )
    hinted = claim and claim.order
    # Only the tensors' shapes can favour another order that also has the diagonal first. That is
    # weak evidence, so it yields to a header or a name that hints at the usual diagonal order.
    is_rearranged = hinted == DIAGONAL_FIRST and evidence.favourite == evidence.suspect
    favourite = None if is_rearranged else evidence.favourite
    for order in evidence.clear_order, declared, favourite, hinted, _usual_order(header):
        if order and evidence.allows(order):
            return order
    if (
        declared
        and holds_tensors
        and evidence.contenders == [declared]
        and evidence.shares[declared]
    ):
        return declared
    raise BadFile(f"has no clear component order ({evidence}). If it holds tensors, {remedy}")


def _open_rivals(
    header: Header, order: str, allowed: list[str], evidence: OrderEvidence, claim: Claim | None
) -> list[str]:
    """The other valid orders that a warning must name.

    They are dismissed by a declared order, or by two independent signs: the values' likeness to
    tissue, and either a hint, the usual order for the file's shape, or fewer broken tensors.
    """
    if claim and claim.weight >= Weight.DECLARED:
        is_moved = order == DIAGONAL_FIRST and evidence.favourite == evidence.suspect
        return [rival for rival in allowed if is_moved and rival == evidence.suspect]
    if order != evidence.favourite:
        return allowed
    if order == evidence.suspect:
        most_broken = _TIMES_AS_BROKEN * (1 - evidence.shares[order]) + _MORE_BROKEN
        return [rival for rival in allowed if 1 - evidence.shares[rival] < most_broken]
    return [] if claim or order == _usual_order(header) else allowed


def _usual_order(header: Header) -> str:
    return LOWER if header.value_shape == (1, 6) else UPPER


def _order_flags(orders: list[str]) -> str:
    return listed(f"--order {order_flag(order)}" for order in orders)


def _decide_layout(
    header: Header, order: str, matrices: np.ndarray, claims: list[Claim], notes: Notes
) -> tuple[Layout, bool]:
    """The layout whose frame and unit are the custom for this file, and whether it is a guess."""
    unit = likely_unit(matrices, 1.0)
    claim = next((claim for claim in claims if claim.layout), None)
    if claim and claim.weight >= Weight.RECORDED:
        return LAYOUTS[str(claim.layout)], claim.guessed
    if header.container == "NRRD":
        return LAYOUTS[NRRD_LAYOUTS[header.components]], True
    if claim and claim.layout == "tortoise" and unit not in (None, LAYOUTS["tortoise"].unit):
        notes.reasons.append("its unit is not TORTOISE's, which outweighs its name")
        if not claims[0].frame:
            notes.frame.append(
                "its name suggests TORTOISE's frame, but its unit MRtrix's "
                "(--frame voxel or --frame ras settles it)"
            )
        claim = None
    is_claimed = claim and (claim.frame or claim.order in (None, order))
    name = claim.layout if claim and is_claimed else _usual_layout(header, order, unit)
    if name == "ants" and unit == LAYOUTS["dtitk"].unit:
        name = "dtitk"
        notes.reasons.append("its diffusivities are in µm²/ms, as DTI-TK's are")
    # A layout that the file does not name is a guess, with one exception. FSL never marks its files
    # and they are the commonest, so an unmarked file in FSL's order is trusted to be FSL's.
    is_fsl = order == UPPER and not claim and (header.is_piece or not header.assembled)
    is_guess = bool(header.usual_frame) or not (is_claimed or is_fsl)
    return LAYOUTS[str(name)], is_guess


def _usual_layout(header: Header, order: str, unit: float | None) -> str:
    if order == LOWER:
        return "afni" if header.from_afni else "ants" if header.value_shape == (1, 6) else "dipy"
    if order.startswith("xx yy zz"):
        return "tortoise" if unit == LAYOUTS["tortoise"].unit else "mrtrix"
    return "matrix" if order == ROWS else "fsl"


def _with_frame(layout: Layout, frame: Frame) -> Layout:
    """The layout that differs from this one in its frame alone, if there is one."""
    twins = (LAYOUTS[name] for name in layouts_of("NIfTI") if name != "bids")
    wanted = (layout.order, frame.base, layout.unit)
    return next((t for t in twins if (t.order, t.frame_name, t.unit) == wanted), layout)


def _decide_unit(layout: Layout, matrices: np.ndarray, claims: list[Claim], notes: Notes) -> float:
    claim = next((claim for claim in claims if claim.unit), None)
    expected = claim.unit if claim and claim.unit else layout.unit
    if claim and claim.weight >= Weight.RECORDED:
        return expected
    found, words = likely_unit(matrices, expected), unit_in_words(expected)
    if found is None:
        notes.unit.append(
            f"its diffusivities fit no known unit, so {words} is assumed "
            f"(--unit {unit_flag(expected)}, or its true unit, settles it)"
        )
    elif found != expected:
        source = f"the {words} of its sidecar, which is used" if claim else words
        notes.unit.append(
            f"its diffusivities fit {unit_in_words(found)}, not {source} "
            f"(--unit {unit_flag(found)} or --unit {unit_flag(expected)} settles it)"
        )
    return found if found and not claim else expected


def _decide_frame(
    header: Header,
    anatomy: Anatomy,
    layout: Layout,
    is_guess: bool,
    claims: list[Claim],
    notes: Notes,
) -> tuple[Frame, FrameCheck]:
    mends = claims[0].frame.mends if claims[0].frame else ()
    claim = next((claim for claim in claims if claim.frame and claim.frame.base), None)
    name = claim.frame.base if claim and claim.frame else header.usual_frame or layout.frame_name
    base = _axes(header, name)
    in_use = {other: AXES[other](header.affine) for other in _frames_in_use(layout)}
    frame = Frame(name, () if mends == (ANATOMY,) else mends)
    check, best = anatomy.check(base, frame, in_use)

    if claim and claim.weight == Weight.RECORDED:
        notes.cautions.extend(
            f"it was written with --frame {name}, which is used, but {other.evidence} "
            f"as --frame {other.frame}"
            for other in claims
            if other.weight == Weight.DECLARED and other.frame and other.frame.base != name
        )
    if name == "header" and not np.allclose(base @ base.T, np.eye(3), atol=_ROUNDED_FRAME):
        notes.cautions.append(
            "its measurement frame is not orthonormal, so it distorts the tensors "
            "(another --frame, such as --frame voxel, replaces it)"
        )
    is_open = not mends and (not claim or claim.guessed)
    if check.verdict == "disagrees" and (mends == (ANATOMY,) or (is_open and not best.mends)):
        found = (
            f"its fibres line up better with --frame {best}, which is used, than with "
            f"--frame {frame} (margin {check.margin:.1f} standard errors)"
        )
        if check.runner_up:
            found += f", though --frame {check.runner_up} fits as well"
        if not mends and best.base in ("ras", "lps"):
            # On an untilted grid a flipped axis looks just like the scanner's frame, but not on
            # the tilted grid of the study's next subject.
            found += "; to settle it for several scans, give --frame anatomy"
        (notes.reasons if mends and not check.runner_up else notes.frame).append(found)
        return best, anatomy.check(_axes(header, best.base), best, in_use)[0]

    if mends == (ANATOMY,) and check.verdict == "undecided":
        notes.frame.append(f"its anatomy is undecided, so --frame {frame} is assumed")
    elif is_open and check.verdict != "disagrees":
        # Where the frame is a guess, each other frame in use is named unless the anatomy rules it
        # out. Where it is the known tool's custom, another is named only if it clearly fits better.
        likely = {*in_use} if is_guess else set()
        if header.like_dipy and layout.name == "ants":
            likely.add(LAYOUTS["dipy"].frame_name)
        rivals = [
            other
            for other, axes in in_use.items()
            if degrees_apart(axes, base) > SAME_FRAME
            and anatomy.margin(base, axes) < (CONFIRMING if other in likely else -CONFIRMING)
        ]
        if rivals:
            cause = (
                "it has no measurement frame" if name == "header" else "it does not state its frame"
            )
            notes.frame.append(
                f"{cause} and its anatomy does not settle it, so --frame {name} is assumed; "
                f"it could be {listed(f'--frame {rival}' for rival in rivals)}"
            )
    return frame, check


def _frames_in_use(layout: Layout) -> list[str]:
    """A fit is in the frame of its gradient table, so any tool's file may be in any of these."""
    return ["voxel", "fsl", "ras", "lps", *["afni"] * (layout.order == LOWER)]


def _axes(header: Header, name: str | None) -> np.ndarray:
    return AXES[name](header.affine) if name in AXES else np.asarray(header.frame)
