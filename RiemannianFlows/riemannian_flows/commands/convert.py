"""`riemannian-flows convert`."""

from argparse import Namespace

from ..files import convert, output_files, source_files
from ..files.atomic import protect
from .console import Console
from .failures import Exit
from .layout_flags import layout_keywords


def run(options: Namespace, console: Console) -> Exit:
    # Unlike the library's function, the command never converts a file in its own place.
    protect(source_files(options.input), output_files(options.output, layout=options.to)[:1])
    old, new = convert(
        options.input,
        options.output,
        to=options.to,
        force=options.force,
        maps=options.maps,
        **layout_keywords(options),
    )
    console.say(f"{options.input} ({old}) → {options.output} ({new})")
    return Exit.DONE
