"""The live preview of the visible slice."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from slicer.i18n import tr as _

from ..core.parameters import AUTO
from ..errors import InputError
from ..files.record import Record
from ..mrml.stages import Snapshot, compute, fit_of, take_snapshot, tensors_of
from ..mrml.volumes import GridTensors
from ..run.pipeline import Outcome
from .messages import explain
from .runner import Progress, Runner, Work
from .settings import Settings
from .slab import denoise_slab, plane_of, same_plane, select_slab
from .slice_views import Views

# The compiled engine would be faster, but not before it has been compiled.
_ENGINE = "numpy"


class Preview:
    """Shows a thin slab at once. The whole volume follows, and is then what Apply gives.

    It has a thread of its own, so that it never queues behind cancelled work that is slow to stop.
    """

    def __init__(self, settings: Settings, views: Views, say: Callable[..., None]) -> None:
        self._settings = settings
        self._views = views
        self._runner = Runner()
        self._say = say
        self._request: tuple[Any, ...] | None = None
        self._plane = np.zeros((3, 3))
        self._is_whole = False
        # The last plain fit of raw images, and what it was made from. Slabs are cut from it.
        self._fit: GridTensors | None = None
        self._fitted: tuple[Any, ...] = ()
        self.record: Record | None = None
        """How the whole volume was denoised, once it has been."""

    def update(self) -> None:
        """Compute again if the input, the parameters or the slice have changed."""
        node, mask = self._settings.reference("input"), self._settings.reference("mask")
        view = self._views.previewed_view()
        if node is None or view is None:
            return
        parameters = self._settings.parameters()
        image = node.GetImageData()
        fitted = (node, image and image.GetMTime(), mask, self._settings["align"])
        request = (*fitted, parameters)
        plane = plane_of(view, node)
        if request == self._request and (
            self.record or self._is_whole or same_plane(self._plane, plane)
        ):
            return
        self.stop()
        self._request, self._plane = request, plane
        if fitted != self._fitted:
            self._fit, self._fitted = None, fitted
        try:
            source = take_snapshot(node, mask)
        except (InputError, MemoryError) as error:
            self._fail(error)
            return
        self._say(_("Updating the preview…"))
        threads = self._settings.run_options()["threads"]
        # Raw images must be fitted whole before a slab can be cut, so the slice does not matter.
        self._is_whole = self._fit is None and not isinstance(source.volume, GridTensors)
        options = {**parameters, "engine": _ENGINE, "threads": threads}
        if isinstance(source.volume, GridTensors):
            self._start_slab(source, source.volume, source.mask, options)
        elif self._fit:
            self._start_slab(source, self._fit, None, options)
        else:
            self._start_whole(source, options)

    def stop(self) -> None:
        self._runner.cancel()
        self._request = self.record = None

    def close(self) -> None:
        self._runner.close()

    def _start_slab(
        self,
        source: Snapshot,
        before: GridTensors,
        mask: np.ndarray | None,
        options: dict[str, Any],
    ) -> None:
        plane = self._plane

        def work(progress: Progress) -> GridTensors | None:
            estimates_noise = AUTO in options.values() or "weights" in options
            slab = select_slab(before, mask, plane, estimates_noise)
            if slab is None:
                return None
            try:
                return denoise_slab(before, slab, progress=progress, **options)
            except InputError:  # The slab may be too small to estimate noise from.
                return None

        def done(volume: GridTensors | None) -> None:
            self._views.show_preview(volume or before, self._fit)
            if volume is not None:
                self._say(_("Previewing this slice, and refining it from the whole volume…"))
            self._start_whole(source, options)

        self._runner.start(Work(work, done, self._fail))

    def _start_whole(self, source: Snapshot, options: dict[str, Any]) -> None:
        def done(outcome: Outcome) -> None:
            self.record, self._fit = outcome.record, fit_of(outcome)
            self._views.show_preview(tensors_of(outcome), self._fit)
            self._say("")

        work = partial(compute, source, align=self._settings["align"], **options)
        self._runner.start(Work(lambda progress: work(progress=progress), done, self._fail))

    def _fail(self, error: Exception) -> None:
        self._views.hide_preview()
        self._say(_("No preview: {reason}").format(reason=explain(error)), is_warning=True)
