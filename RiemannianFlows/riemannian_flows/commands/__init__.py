"""The `riemannian-flows` command."""

import atexit
import gc
from collections.abc import Sequence
from importlib import import_module

from ..core.notes import listening
from . import process, signals
from .console import Console
from .failures import Exit, explain

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code.

    `arguments` are the words after the program's name. Without them the command line's are read,
    and the process is taken to be the command's own. Otherwise a signal stops the run, and then
    goes to the caller's own handler, so that Ctrl-C is a `KeyboardInterrupt` there.

    >>> main(["info", "absent.nii"])
    3
    """
    console = Console()
    try:
        with signals.raising(), listening(console.hear):
            if arguments is None:
                process.prepare()
                # Spares the exit a last search for garbage among numba's many objects.
                atexit.register(gc.freeze)
            # Imported here since it loads NumPy. Each sub-command pays only for its own imports.
            options = import_module(".parser", __name__).build_parser().parse_args(arguments)
            console.quiet = getattr(options, "quiet", False)
            return int(import_module(f".{options.command}", __name__).run(options, console))
    except signals.Stopped as stop:
        console.error(f"Stopped by {stop.signal.name}.")
        return stop.end_process() if arguments is None else stop.pass_on()
    except Exception as error:
        code, message = explain(error)
        if code is Exit.BUG:
            raise
        console.error(message)
        return int(code)
