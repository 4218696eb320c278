"""Ties the form to the scene. Every control writes to the settings, and is redrawn from them."""

from typing import Any

import qt
import slicer
from slicer.i18n import tr as _

from ..core.flows import FLOWS
from ..core.notes import Note
from ..core.parameters import PARAMETERS
from ..mrml.provenance import record_of
from ..mrml.stages import compute, store, take_snapshot
from ..mrml.style import GLYPHS
from ..mrml.volumes import Node
from ..run.pipeline import Outcome
from .activity import Activity
from .controls import hold_heights, plain_label, show_text, tip
from .file_section import FileSection
from .form import Form
from .measure_section import MeasureSection
from .messages import from_table, result_name
from .notices import Notices
from .packages import has_numba, offer_numba
from .preview import Preview
from .redrawing import is_changing
from .result_section import ResultSection
from .settings import RAW_MAPS
from .workspace import workspace_of

# With the flow, these are the paper's controls. Only its flows that stop at edges read these two.
_EDGE_CONTROLS = ("k", "sigma")


class Panel:
    def __init__(self) -> None:
        self._scene = slicer.mrmlScene
        self._workspace = workspace = workspace_of(self._scene)
        self.settings, self.views = workspace.settings, workspace.views
        self._activity = activity = Activity(self._on_activity, self._show_progress)
        self._preview = Preview(self.settings, self.views, activity.say)
        self._is_previewing = False
        self._is_installing = False
        self._is_closed = False
        self._job_input: Node | None = None
        self._was_busy = False
        self._refreshing = qt.QTimer()
        self._refreshing.setSingleShot(True)
        self._refreshing.interval = 0
        self._refreshing.connect("timeout()", self._refresh)

        self.widget = qt.QWidget()
        layout = qt.QVBoxLayout(self.widget)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        self._form = Form(self._scene, layout, self)
        # From the Input to the summary there is no heading, so that it all fits a laptop's screen.
        self._notices = Notices(layout, workspace, activity, self._refresh)
        self._form.add_run()
        self._results = ResultSection(layout, workspace, activity)
        self._form.add_display()
        self._measures = MeasureSection(layout, workspace, activity)
        self._form.add_advanced()
        self._files = FileSection(layout, workspace, activity)
        layout.addWidget(plain_label(_("Research software, not a medical device.")))
        layout.addStretch(1)
        workspace.listener = self
        workspace.catch_up()

    def enter(self) -> None:
        self._workspace.enter()

    def exit(self) -> None:
        self.set_previewing(False)
        self._workspace.exit()

    def close(self) -> None:
        """The module is being unloaded or reloaded. Its widgets may outlive this."""
        self._is_closed = True
        self._workspace.listener = None
        for worker in self._activity, self._preview, self._notices, self._measures:
            worker.close()
        self._job_input = None
        self._workspace.exit()

    # What the user does

    def change(self, name: str, value: Any) -> None:
        if name == "flow":
            self.settings.choose_flow(value)
        elif name == "picture":
            is_glyphs = value == GLYPHS
            self.settings.update({"glyphs": is_glyphs, **({} if is_glyphs else {name: value})})
        elif name == "removed" and value:
            self.settings.update({"compare": True, name: True})
        else:
            self.settings.update({name: value})
        if name in ("compare", "removed"):
            self.views.arrange()

    def select(self, role: str, node: Node | None) -> None:
        if role == "input":
            self._workspace.choose_input(node)
        elif role == "anatomy":
            self.views.show_over(node)
        else:
            self.settings.set_reference(role, node)

    def restore_defaults(self) -> None:
        self.settings.restore_defaults()

    def set_previewing(self, previewing: bool) -> None:
        if previewing == self._is_previewing:
            return
        self._is_previewing = previewing
        self._preview.stop()
        if previewing:
            self._preview.update()
        else:
            self.views.hide_preview()
            if self._activity.job is None:
                self._activity.say("")
        self._refresh()

    def apply(self) -> None:
        if self.settings.run_options()["engine"] == "numba" and not self.install_numba():
            return
        node, mask, output = (self.settings.reference(role) for role in ("input", "mask", "output"))
        if node is None:  # It was deleted while numba was being installed.
            return
        options = self.settings.run_options()
        name = result_name(node, options["flow"])

        def done(outcome: Outcome, notes: list[Note]) -> None:
            if node.GetScene() is None:  # It was deleted in the last moment.
                return
            target = output if output and output.GetScene() else name
            result = store(outcome, node, mask, target)
            if node is self.settings.reference("input"):
                self._is_previewing = False
                self._workspace.choose_result(result)
            else:  # Another scan was loaded meanwhile.
                text = _("{result} is ready. Choose it under Result to see it.")
                self._activity.say(text.format(result=result.GetName()))

        with self._activity.explaining():
            source = take_snapshot(node, mask, output)
            self._activity.start(
                _("Denoising {name}…").format(name=node.GetName()),
                lambda progress: compute(source, progress=progress, **options),
                done,
            )
            self._job_input = node

    def cancel(self) -> None:
        self._activity.abandon(_("Cancelled. Nothing was changed."))

    def install_numba(self) -> bool:
        self._is_installing, is_installed = True, False  # Slicer handles clicks while pip runs.
        self._refresh()
        try:
            with self._activity.explaining():
                is_installed = offer_numba()
        finally:
            self._is_installing = False
            self._refresh()
        return is_installed and not self._is_closed

    def _on_activity(self) -> None:
        """A job takes the processor from the preview, which catches up afterwards."""
        is_busy = self._activity.job is not None
        if is_busy and not self._was_busy:
            self._preview.stop()
        elif self._was_busy and not is_busy:
            self._job_input = None
            self._workspace.settle()
        self._was_busy = is_busy
        self._refresh()

    # What the scene does

    def on_settings_changed(self) -> None:
        self._refresh()

    def on_settled(self) -> None:
        if self._job_input is not None and not self._scene.IsNodePresent(self._job_input):
            self._activity.abandon(_("Stopped, because the input was deleted."))
        self._notices.check_input()
        if self._is_previewing and self._activity.job is None:
            self._preview.update()
        self._measures.follow()
        self._refresh()
        if hold_heights(self.widget):
            self._workspace.settle()  # A scroll bar may now appear, and wrap the texts anew.

    def on_new_subject(self) -> None:
        self.set_previewing(False)
        self._measures.forget()
        if self._activity.job is None and self.settings.reference("input"):
            self._activity.say("")

    def on_scene_ending(self, is_closing: bool) -> None:
        self.set_previewing(False)
        if is_closing:
            self._activity.abandon("")
            self._activity.say("")

    # What the panel shows

    def _refresh(self) -> None:
        if self._is_closed or self._scene.IsBatchProcessing():
            return
        if is_changing():  # Many steps of one change ask for this, and only the last counts.
            self._refreshing.start()
            return
        self._refreshing.stop()
        activity = self._activity
        is_free = activity.job is None and not self._is_installing
        self._show_settings()
        self._show_actions(is_free)
        self._show_progress()
        show_text(self._form.status, activity.status, is_warning=activity.is_warning)
        for section in self._notices, self._measures, self._files:
            section.refresh(is_free)
        result = None if self._is_previewing else self.settings.reference("result")
        record = record_of(result) if result else self._preview.record
        self._results.refresh(record, result, self._notices.warning.text, is_free)

    def _show_settings(self) -> None:
        settings, form = self.settings, self._form
        for role, selector in form.selectors.items():
            selector.show(self.views.anatomy() if role == "anatomy" else settings.reference(role))
        for name, control in form.controls.items():
            control.show(GLYPHS if name == "picture" and settings["glyphs"] else settings[name])
        flow, used = FLOWS[settings["flow"]], settings.used()
        form.controls["flow"].widget.toolTip = tip(from_table(flow.help))
        for name in PARAMETERS:
            form.offer(name, name in used or (bool(flow.terms) and name in _EDGE_CONTROLS))
        for name in _EDGE_CONTROLS:
            form.controls[name].disable("" if name in used else _("This flow detects no edges"))
        form.paper.visible = "weights" in used
        for name in "glyph_size", "glyph_spacing", "glyphs_3d":
            form.offer(name, settings["glyphs"])
        for name in "align", *RAW_MAPS:
            form.offer(name, settings.is_raw)
        form.offer("engine", settings.has_engines)
        form.install_numba.visible = settings.has_engines and not has_numba()

    def _show_actions(self, is_free: bool) -> None:
        form, has_input = self._form, self.settings.reference("input") is not None
        for section in form.editable:
            section.enabled = is_free
        form.apply.enabled = is_free and has_input
        form.progress.visible = form.cancel.visible = self._activity.job is not None
        form.cancel.enabled = self._activity.can_cancel
        form.preview.show(self._is_previewing)
        form.preview.widget.enabled = form.apply.enabled and bool(self.views.previewed_view())
        form.controls["compare"].widget.enabled = self.views.can_compare()
        form.controls["removed"].widget.enabled = self.views.can_show_removed()

    def _show_progress(self) -> None:
        if job := self._activity.job:
            # With no range the bar only shows activity, as while numba compiles.
            self._form.progress.maximum = 100 if job.fraction > 0 else 0
            self._form.progress.value = int(100 * job.fraction)
