"""What `denoise` and `batch` both do to a volume."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..core.allocation import affordable_threads, default_threads
from ..core.flows import FLOWS, LEARNED, resolve
from ..core.parameters import AUTO, PARAMETERS
from ..core.result import Result
from ..engine.denoising import denoise
from ..errors import InputError
from ..files import (
    TensorVolume,
    atomic_write,
    check_output,
    check_writable,
    load,
    load_mask,
    output_files,
    save,
    source_files,
    split_name,
)
from ..files.atomic import protect
from ..files.record import warn_if_denoised
from ..run.memory import threads_that_fit
from ..run.summary import Summary
from .console import PROGRAM, Console
from .failures import require
from .flags import as_flags, flag, quoted, used
from .layout_flags import layout_flags, layout_keywords

_LEARNED_ITERATIONS = FLOWS[LEARNED].default("iterations")


@dataclass(frozen=True)
class Job:
    source: Path
    mask: Path | None
    # The keywords of `load` that were given: layout, order, frame and unit.
    reading: dict[str, str]
    # The flow and all that it reads, but for weights that were not named.
    parameters: dict[str, Any]
    engine: str | None
    threads: int | None
    maps: tuple[str, ...] = ()

    @classmethod
    def asked_by(cls, options: Namespace, source: Path, console: Console) -> Self:
        return cls(
            source,
            options.mask,
            layout_keywords(options),
            _flow_parameters(options, console),
            options.engine,
            options.threads,
            options.maps,
        )

    def read(self) -> tuple[TensorVolume, np.ndarray | None]:
        volume = load(self.source, **self.reading)
        warn_if_denoised(volume.history)
        return volume, None if self.mask is None else load_mask(self.mask, volume)

    def outputs(self, volume: TensorVolume, path: Path, report: Path | None) -> list[Path]:
        """Every file that the job writes, once it is sure that it reads none of them."""
        files = [*output_files(path, volume, maps=self.maps), *filter(None, [report])]
        protect([*volume.sources, *files_of(self.mask)], files)
        return files

    def check_output(self, volume: TensorVolume, path: Path, force: bool) -> None:
        check_output(path, volume, force=force, maps=self.maps)

    def denoise(
        self, volume: TensorVolume, mask: np.ndarray | None, progress: Callable[[float], Any] | None
    ) -> Result:
        parameters = dict(self.parameters)
        # This is the automatic mode spelt out. Run as such, it writes the same record too.
        if parameters["flow"] == LEARNED and parameters["iterations"] == _LEARNED_ITERATIONS:
            parameters |= {"flow": AUTO, "iterations": None}
        wanted = self.threads or default_threads()
        return denoise(
            volume.tensors,
            spacing=volume.spacing,
            mask=mask,
            engine=self.engine,
            threads=threads_that_fit(volume.tensors, mask, parameters, wanted),
            progress=progress,
            **parameters,
        )

    def save(self, volume: TensorVolume, result: Result, path: Path, force: bool) -> None:
        save(
            volume.with_tensors(result.tensors),
            path,
            parameters=result.parameters,
            force=force,
            threads=self.threads and affordable_threads(self.threads),
            maps=self.maps,
        )

    def page(
        self,
        volume: TensorVolume,
        result: Result,
        summary: Summary,
        warnings: Sequence[str],
        output: Path,
    ) -> bytes:
        from ..report.page import run_page

        facts = [
            ("Input", self.source),
            ("Layout", volume.layout),
            ("Mask", self.mask or "none"),
            ("Settings", "chosen from the data" if result.automatic else "given"),
        ]
        title = f"{self.source.absolute().parent.name}/{self.source.name}"
        command = self._repeating_command(result, output)
        return run_page(title, volume, result, summary, facts, command, warnings)

    def _repeating_command(self, result: Result, output: Path) -> str:
        """It runs in any folder, and replaces nothing."""
        words = [
            f"{PROGRAM} denoise {quoted(self.source.absolute())} repeated{split_name(output)[1]}",
            self.mask and f"--mask {quoted(self.mask.absolute())}",
            layout_flags(self.reading),
            flags_of(result),
        ]
        return " ".join(word for word in words if word)


def files_of(path: Path | None) -> list[Path]:
    """Every file that an input or a mask is read from. A bad one fails later, when read."""
    if path is None:
        return []
    with suppress(InputError):
        return list(source_files(path))
    return [path]


def flags_of(result: Result) -> str:
    """The flags that give `result` bit for bit."""
    return as_flags(used(result.parameters))


def write_page(page: bytes, path: Path, force: bool) -> None:
    with atomic_write(path, force=force) as file:
        file.write(page)


def check_engine(engine: str | None) -> None:
    if engine == "numba":
        require("numba")


def check_report(path: Path, force: bool) -> None:
    require("PIL")
    check_writable(path, force=force)


def _flow_parameters(options: Namespace, console: Console) -> dict[str, Any]:
    """The flow that the flags ask for, with its defaults filled in."""
    given = {name: getattr(options, name) for name in PARAMETERS}
    ignored = [
        flag(name)
        for name, value in given.items()
        if value is not None and name not in FLOWS[options.flow].reads
    ]
    if ignored:
        remedy = " Name a flow with --flow." if options.flow == AUTO else ""
        console.warn(f"--flow {options.flow} ignores {', '.join(ignored)}.{remedy}")
    parameters = resolve(options.flow, **given)
    # So a batch keeps its finished subjects when a later release has other default weights.
    if parameters.pop("weights", None) and options.weights:
        from ..engine.learned.weights import load_weights

        # This name holds on every machine, and changes with the file's content.
        parameters["weights"] = load_weights(options.weights).name
    return parameters
