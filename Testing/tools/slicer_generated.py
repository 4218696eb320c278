"""Writes the extension's files that repeat the tables of flows and parameters.

cd Testing && python -m tools.slicer_generated
"""

import json
from dataclasses import fields
from xml.etree import ElementTree

from riemannian_flows import __version__
from riemannian_flows.core.flows import FLOWS
from riemannian_flows.core.parameters import AUTO, ENGINES, PARAMETERS
from riemannian_flows.run.summary import Summary
from support.data import ROOT

_NOTICE = "Written by Testing/tools/slicer_generated.py."

_RESULTS = {
    "voxels": "Number of voxels denoised.",
    "repaired": "Number of voxels that were not positive definite.",
    "non_finite": "Number of voxels with NaN or infinity, which were set to zero.",
    "fa_before": "Mean FA of the input's tissue.",
    "fa_after": "Mean FA of the result's tissue.",
    "md_before": "Mean diffusivity of the input's tissue, in its own unit: in Slicer, mm2/s.",
    "md_after": "Mean diffusivity of the result's tissue, in the same unit.",
    "seconds": "Time spent denoising.",
    "tissue": "Number of the denoised voxels that are tissue.",
    "broken": "Share of the tissue that had no valid tensor.",
    "failed_slices": "Number of slices through the tissue in which hardly any fit succeeded.",
    "tract_loss": "Median share of their FA that the strongest tracts lost, if there are any.",
    "noise": "Noise as a share of mean diffusivity, if it was estimated.",
    "change": "Median distance that a tensor moved, as a share of its size.",
    "structure": "How alike what was removed is from voxel to voxel: 0 for noise, at most 1.",
    "applied": "The smoothing that was really applied, as a share of mean diffusivity.",
    "expected_fa_fall": "Share of the mean FA that the estimated noise accounts for.",
    "images": "Number of raw images that were fitted.",
    "error_left": "From raw images: the estimated error after the flow, over that before it.",
    "snr": "From raw images: the unweighted signal over the noise.",
    "motion": "From raw images: the furthest that one lay from the first, in millimetres.",
    "dropped_slices": "From raw images: number of slices that were left out of the fit.",
}


def _element(parent, tag, attributes=None, /, **children):
    element = ElementTree.SubElement(parent, tag, attributes or {})
    for name, value in children.items():
        for text in value if isinstance(value, list) else [value]:
            ElementTree.SubElement(element, name).text = str(text)
    return element


def _option(group, tag, name, label, description, attributes=None, **more):
    texts = {"name": name, "longflag": name, "label": label, "description": description}
    _element(group, tag, attributes, **texts, **more)


def _parameter(group, parameter):
    readers = [flow for flow in FLOWS.values() if parameter.name in flow.reads]
    if parameter.kind is bool:
        # Slicer leaves a false flag off the command line, where absence means the default.
        assert not any(flow.default(parameter.name) for flow in readers), parameter.name
        _option(group, "boolean", parameter.name, parameter.label, parameter.help, default="false")
        return
    # Slicer always passes a number, but leaves out empty text, so each flow keeps its default.
    defaults = ", ".join(f"{flow.default(parameter.name)} for {flow.name}" for flow in readers)
    limits = f" From {parameter.minimum:g} to {parameter.maximum:g}." * (parameter.kind is not str)
    description = f"{parameter.help}{limits} Empty means {defaults}."
    _option(group, "string", parameter.name, parameter.label, description)


def cli_xml():
    root = _element(
        ElementTree.Element("document"),
        "executable",
        category="Diffusion",
        title="Riemannian Flows (batch)",
        description="Removes noise from tensors or raw images. This is the entry for scripts; "
        "the Riemannian Flows module adds a preview and glyphs. Research software, not a medical "
        "device.",
        version=__version__,
        license="Apache-2.0",
    )
    root.insert(0, ElementTree.Comment(f" {_NOTICE} "))

    volumes = _element(root, "parameters", label="Volumes", description="Input and output")
    for index, (name, more, description) in enumerate(
        (
            ("input", {"type": "any"}, "The diffusion tensor or DWI volume to denoise."),
            ("output", {"reference": "input"}, "Where the result goes."),
        )
    ):
        texts = {"name": name, "label": name.title(), "description": description}
        _element(volumes, "image", {"type": "tensor", **more}, **texts, channel=name, index=index)
    description = "Optional. Only voxels inside any label are denoised."
    _option(volumes, "image", "mask", "Mask", description, {"type": "label"}, channel="input")

    usual = _element(root, "parameters", label="Denoising", description="The flow")
    description = " ".join(f"{flow.name}: {flow.help}" for flow in FLOWS.values())
    _option(
        usual, "string-enumeration", "flow", "Flow", description, default=AUTO, element=[*FLOWS]
    )
    advanced = _element(
        root, "parameters", {"advanced": "true"}, label="Advanced", description="Seldom needed"
    )
    for parameter in PARAMETERS.values():
        _parameter(advanced if parameter.advanced else usual, parameter)
    description = "Leave raw images where they are, as for those that are corrected already."
    _option(advanced, "boolean", "no_align", "Do not align", description, default="false")
    engines = {"default": AUTO, "element": [AUTO, *ENGINES]}
    description = "Both engines give the same result."
    _option(advanced, "string-enumeration", "engine", "Engine", description, **engines)
    description = "0 uses the free cores, up to 8."
    _option(advanced, "integer", "threads", "Threads", description, default=0)
    description = "Tells the script that its files are Slicer's temporary ones."
    hidden = {"hidden": "true"}
    _option(advanced, "boolean", "from_scene", "From scene", description, hidden, default="true")

    results = _element(root, "parameters", label="Results", description="What the run returns")
    returned = [
        ("string", "verdict", "What was checked, or what to look at, in one sentence."),
        ("string", "parameters", "The values that repeat this run, as JSON."),
    ]
    for field in fields(Summary):
        # A result must not share its name with a parameter.
        name = "estimated_noise" if field.name == "noise" else field.name
        returned.append(
            ("integer" if field.type in (int, int | None) else "double", name, _RESULTS[field.name])
        )
    for tag, name, description in returned:
        _element(results, tag, name=name, label=name, description=description, channel="output")

    ElementTree.indent(root)
    # With Qt 5, Slicer reads the file in the computer's own encoding.
    body = ElementTree.tostring(root, "us-ascii").decode()
    return f'<?xml version="1.0" encoding="utf-8"?>\n{body}\n'


def table_strings():
    entries = (*FLOWS.values(), *PARAMETERS.values())
    texts = dict.fromkeys(text for entry in entries for text in (entry.label, entry.help))
    calls = "".join(
        f'translate("RiemannianFlows.parameters", {json.dumps(text, ensure_ascii=False)})\n'
        for text in texts
    )
    return (
        '"""The tables\' texts, for Slicer\'s string extractor, which sees only literals.\n\n'
        f'{_NOTICE} It is never run.\n"""\n\n'
        "# ruff: noqa: E501\n# fmt: off\n"
        f"from slicer.i18n import translate\n\n{calls}"
    )


GENERATED = {
    ROOT / "RiemannianFlows" / "RiemannianFlowsCLI.xml": cli_xml,
    ROOT / "Resources" / "Translations" / "table_strings.py": table_strings,
}

if __name__ == "__main__":
    for path, make in GENERATED.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(make(), "utf-8", newline="\n")
