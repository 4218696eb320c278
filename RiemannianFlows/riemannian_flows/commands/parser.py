"""The sub-commands, their options and their help."""

import argparse
import os
import re
import sys
import textwrap
from pathlib import Path
from typing import Any, NoReturn

from ..core.allocation import MOST_THREADS
from ..run.maps import RAW_MAPS
from ..version import __version__
from .console import PROGRAM, printable, write
from .failures import MEANINGS, Exit
from .flags import add_flow_flags
from .layout_flags import add_layout_flags, add_maps_flag, add_output_layout_flag


class _Formatter(argparse.RawDescriptionHelpFormatter):
    def _split_lines(self, text: str, width: int) -> list[str]:
        # Flow names have hyphens, and are there to be copied.
        wrapper = textwrap.TextWrapper(width, break_on_hyphens=False, break_long_words=False)
        return [line for paragraph in text.splitlines() for line in wrapper.wrap(paragraph)]


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation would stop working as soon as a new option began the same way.
        super().__init__(formatter_class=_Formatter, allow_abbrev=False, **settings)

    def print_help(self, file: Any = None) -> None:
        write(file or sys.stdout, self.format_help())

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        # argparse would leave these to the top parser, whose help does not list the options.
        options, unknown = super().parse_known_args(args, namespace)
        if unknown:
            from difflib import get_close_matches

            flags = re.findall(r"--[\w-]+", self.format_usage())
            close = get_close_matches(unknown[0].partition("=")[0], flags, n=1, cutoff=0.7)
            hint = f". Did you mean {close[0]}?" if close else ""
            self.error(f"unrecognized arguments: {' '.join(unknown)}{hint}")
        return options, unknown

    def error(self, message: str) -> NoReturn:
        write(sys.stderr, f"{PROGRAM}: error: {printable(message)}\nSee '{self.prog} --help'.\n")
        raise SystemExit(int(Exit.USAGE))


def build_parser() -> argparse.ArgumentParser:
    codes = "".join(f"\n  {code}  {meaning}" for code, meaning in MEANINGS.items())
    parser = _Parser(
        prog=PROGRAM,
        description="Clean diffusion tensors (DTI), from raw images or from any tool's tensors.\n"
        "Research software, not a medical device.",
        epilog=_examples("demo", "denoise dwi.nii.gz tensors.nii.gz", "denoise --help")
        + f"\n\nexit codes:{codes}",
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, purpose: str, *examples: str, more: str = "") -> argparse.ArgumentParser:
        return commands.add_parser(
            name,
            help=purpose,
            description=textwrap.fill(f"{purpose[0].upper()}{purpose[1:]}. {more}", 79),
            epilog=_examples(*(f"{name} {example}".rstrip() for example in examples)),
        )

    _describe_denoise(
        command(
            "denoise",
            "denoise one scan, given as raw images or as tensors",
            "dwi.nii.gz fitted.nii.gz --maps fa,md",
            "dti.nii.gz smooth.nii.gz",
            "dti.nii.gz gentle.nii.gz --strength 0.5 --maps fa,md",
            "dti.nii.gz checked.nrrd --mask mask.nii.gz --report report.html",
            "dti.nii.gz snakes.nii.gz --flow self-snakes --k 0.5 --iterations 20",
            more="No option is needed: the file's layout is found and its noise is measured. "
            "In the input's format, the output keeps the input's layout.",
        )
    )
    _describe_batch(
        command(
            "batch",
            "denoise many scans in parallel, resuming where an earlier run stopped",
            "bids-study --output-dir tensors",
            '"sub-*/dti.nii.gz" --output-dir denoised',
            '"sub-*/dti.nii.gz" --output-dir checked --mask "{dir}/mask.nii.gz" --report',
            more="To compare groups, keep the automatic mode and give every subject the same "
            "--strength. summary.csv says which subjects to look at.",
        )
    )
    _describe_convert(
        command(
            "convert",
            "write a volume in another tool's layout, frame and unit",
            "dti.nii.gz for-slicer.nrrd",
            "dti.nii.gz for-ants.nii.gz --layout fsl --to ants",
        )
    )
    _describe_info(
        command("info", "say what a file holds, and how we know", "dti.nii.gz", "dti.nii.gz --json")
    )
    _describe_demo(
        command("demo", "denoise a simulated scan of a phantom, and draw it", "", "my-demo")
    )
    return parser


def _examples(*lines: str) -> str:
    return "examples:" + "".join(f"\n  {PROGRAM} {line}" for line in lines)


def _describe_denoise(parser: argparse.ArgumentParser) -> None:
    _add_input(parser, raw=True)
    _add_output(parser)
    parser.add_argument(
        "--mask", type=_path, metavar="FILE", help="denoise only where this volume is not zero"
    )
    parser.add_argument(
        "--regions",
        type=_path,
        metavar="LABELS",
        help="a label map: write FA, MD, AD and RD of each region to OUTPUT_regions.csv",
    )
    parser.add_argument(
        "--report",
        type=_page,
        metavar="FILE.html",
        help="also write a page with the verdict, and pictures of before and after",
    )
    _add_job_options(parser)
    _add_manners(parser)
    add_flow_flags(parser)
    _add_speed(
        parser,
        f"threads to use (default: one for each core given to the job, up to {MOST_THREADS})",
    )


def _describe_batch(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        nargs="+",
        type=_path,
        metavar="INPUT",
        help="raw images or tensors, patterns with *, ? and ** (any depth of folders), "
        "or the folder of a BIDS study",
    )
    parser.add_argument(
        "--output-dir",
        type=_path,
        required=True,
        metavar="DIR",
        help="receives the volumes, under the inputs' own folder names, and summary.csv",
    )
    parser.add_argument(
        "--mask",
        type=_path,
        metavar="FILE",
        help="one mask for all, or a pattern for each subject's: {dir} is the input's folder, "
        "{folder} that folder's name, {name} the input's name without extension, "
        "and * may stand for the rest",
    )
    parser.add_argument(
        "--regions",
        type=_path,
        metavar="LABELS",
        help="a label map, or a pattern as for --mask: write FA, MD, AD and RD of each subject's "
        "regions to DIR/regions.csv",
    )
    parser.add_argument(
        "--report",
        nargs="?",
        const=True,
        type=_page,
        metavar="FILE.html",
        help="also write a page beside each volume, and one that links them all "
        "(default: DIR/summary.html)",
    )
    _add_job_options(parser)
    _add_manners(parser, "redo finished subjects, and replace files that this batch did not write")
    add_flow_flags(parser)
    speed = _add_speed(
        parser,
        f"threads for each subject (default: cores / jobs, up to {MOST_THREADS}; 1 on a cluster)",
    )
    speed.add_argument(
        "--jobs",
        type=_count,
        metavar="N",
        help="subjects at a time (default: one for each core, as far as memory allows; "
        "or all that the cluster takes)",
    )
    speed.add_argument(
        "--scheduler",
        type=_text,
        metavar="ADDRESS",
        help="send the work to a Dask cluster: tcp://HOST:PORT, or its scheduler file (.json)",
    )


def _describe_convert(parser: argparse.ArgumentParser) -> None:
    _add_input(parser)
    _add_output(parser)
    add_layout_flags(parser)
    add_output_layout_flag(
        parser,
        "the input's, if the output's format can hold it; else slicer for NRRD, ants for NIfTI "
        "and mrtrix for .mif",
    )
    add_maps_flag(parser)
    _add_manners(parser)


def _describe_info(parser: argparse.ArgumentParser) -> None:
    _add_input(parser, raw=True)
    _add_tables(parser)
    add_layout_flags(parser)
    parser.add_argument("--json", action="store_true", help="print JSON, for scripts")


def _describe_demo(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder",
        nargs="?",
        type=_path,
        default="riemannian-flows-demo",
        metavar="DIR",
        help="receives three NRRD volumes and a PNG (default: %(default)s)",
    )
    _add_manners(parser)


def _add_job_options(parser: argparse.ArgumentParser) -> None:
    add_maps_flag(parser, RAW_MAPS)
    add_output_layout_flag(parser, "that of the tools that the input comes from")
    _add_tables(parser).add_argument(
        "--no-align",
        dest="align",
        action="store_false",
        help="leave the images where they are, as after FSL's eddy",
    )
    add_layout_flags(parser)


def _add_tables(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("raw images (default: the table in or beside the file)")
    for name, content in (
        ("bvals", "the b-values, as FSL lists them"),
        ("bvecs", "the directions, along the image's axes as FSL lists them"),
        ("grad", "MRtrix's table: x, y and z along the scanner's axes, and b"),
    ):
        group.add_argument(f"--{name}", type=_path, metavar="FILE", help=content)
    return group


def _add_input(parser: argparse.ArgumentParser, raw: bool = False) -> None:
    parser.add_argument(
        "input",
        type=_path,
        metavar="INPUT",
        help=f"{'diffusion-weighted images or ' * raw}a tensor volume (NIfTI, NRRD or MRtrix), or "
        "any one file of a set of eigenvalues and eigenvectors or of six components",
    )


def _add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "output",
        type=_path,
        metavar="OUTPUT",
        help="its extension chooses the format, such as .nii.gz, .nrrd or .mif",
    )


def _add_manners(
    parser: argparse.ArgumentParser, force: str = "replace existing files, but never an input"
) -> None:
    parser.add_argument("--force", action="store_true", help=force)
    parser.add_argument("--quiet", action="store_true", help="print only warnings and errors")


def _add_speed(parser: argparse.ArgumentParser, threads: str) -> Any:
    group = parser.add_argument_group("speed")
    group.add_argument(
        "--engine",
        choices=("numpy", "numba"),
        help="for the paper's flows and biharmonic (default: numba, where it is installed and "
        "the job repays its start-up)",
    )
    group.add_argument("--threads", type=_count, metavar="N", help=threads)
    return group


def _text(text: str) -> str:
    # An unset shell variable must not come to mean the current folder, or no cluster.
    if not text:
        raise argparse.ArgumentTypeError("it is empty.")
    return text


def _path(text: str) -> Path:
    # Windows' shells do not expand ~, and no shell does within quotes.
    return Path(os.path.expanduser(_text(text)))


def _page(text: str) -> Path:
    if not text.lower().endswith((".html", ".htm")):
        raise argparse.ArgumentTypeError(f"{text} does not end in .html.")
    return _path(text)


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"it must be a whole number from 1 up, not {text!r}.")
    return int(text)
