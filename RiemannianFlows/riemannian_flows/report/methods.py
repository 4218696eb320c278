"""A paragraph for the methods of a paper, built from a run's record."""

from ..core.flows import FLOWS, LEARNED
from ..core.parameters import PARAMETERS
from ..dwi.result import times_as_long
from ..files.record import Record, denoising_passes

REFERENCE = "Zéraï M, Moakher M (2007). Riemannian Level-set Methods for Tensor-Valued Data."
# The kinds of the notes that tell how tensors were fitted to raw images.
_FITTING = ("shells", "mask", "alignment", "fit")


def methods_paragraph(record: Record) -> str:
    figures, program = record.summary, f"RiemannianFlows {record.version}"
    sentences = []
    if figures.get("images") is not None:
        sentences.append(f"Diffusion tensors were fitted to the raw images with {program}.")
        sentences += [note.finding for note in record.notes if note.kind in _FITTING]
        if record.parameters.get("strength") == 0:
            return " ".join([*sentences, "The tensors were not denoised."])
        sentences.append(f"The tensors were then denoised by {_flow(record)}.")
    else:
        sentences.append(f"Diffusion tensors were denoised with {program}, by {_flow(record)}.")
    if count := len(denoising_passes(record.earlier)):
        sentences.append(f"They had been through {count} earlier pass{'es' * (count > 1)}.")
    if figures.get("noise") is not None:
        sentences.append(f"The noise was estimated at {figures['noise']:.1%} of mean diffusivity.")
    if figures.get("error_left") is not None:
        sentences.append(
            f"By Stein's unbiased risk estimate, the root-mean-square error of the tensors in "
            f"tissue was {figures['error_left']:.2f} times that of the plain fit, as after a scan "
            f"{times_as_long(figures['error_left']):.1f} times as long. That does not cover bias."
        )
    return " ".join(sentences)


def _flow(record: Record) -> str:
    parameters = record.parameters
    if parameters["flow"] == LEARNED:
        steps = FLOWS[LEARNED].default("iterations")
        unusual = f", {parameters['iterations']} iterations" * (parameters["iterations"] != steps)
        return (
            f"its learned flow (weights {parameters['weights']}, strength "
            f"{parameters['strength']:g}{unusual}), a diffusion of positive-definite matrices "
            "that builds on the Riemannian flows of Zéraï and Moakher (2007)"
        )
    flow = FLOWS[parameters["flow"]]
    settings = ", ".join(_setting(name, parameters[name]) for name in flow.reads)
    origin = "of" if flow.terms else "on the manifold used by"
    return f"the {flow.label.lower()} flow {origin} Zéraï and Moakher (2007), with {settings}"


def _setting(name: str, value: float | bool) -> str:
    label = PARAMETERS[name].label
    label = label if label.startswith("Gaussian") else label[0].lower() + label[1:]
    return f"{label} {('on' if value else 'off') if isinstance(value, bool) else f'{value:g}'}"
