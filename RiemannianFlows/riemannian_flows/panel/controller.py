"""Ties the form to the scene. Every control writes to the settings, and is redrawn from them."""

from collections.abc import Callable
from typing import Any

import qt
import slicer
from slicer.i18n import tr as _

from ..core.flows import FLOWS
from ..core.notes import Note
from ..core.parameters import PARAMETERS
from ..errors import InputError
from ..files.record import Record
from ..mrml.nodes import add_tensor_node
from ..mrml.provenance import record_of
from ..mrml.stages import compute, store, take_snapshot
from ..mrml.style import GLYPHS
from ..mrml.volumes import DWI_NODE, GridTensors, Node, nodes_of_class
from ..run.pipeline import Outcome
from ..run.verdict import verdict_of
from .controls import show_text, tip
from .file_section import FileSection
from .form import Form
from .input_check import InputCheck
from .messages import choice_of, explain, from_table, summary_of, with_hints
from .packages import has_numba, offer_numba
from .preview import Preview
from .redrawing import drawn_once
from .report_file import prepare_report
from .runner import Progress, Runner, Work
from .sample import noisy_phantom
from .workspace import workspace_of


class Panel:
    def __init__(self) -> None:
        self._scene = slicer.mrmlScene
        self._workspace = workspace_of(self._scene)
        self.settings, self.views = self._workspace.settings, self._workspace.views
        self._runner = Runner(self._show_progress)
        self._preview = Preview(self.settings, self.views, self.say)
        self._check = InputCheck(self._refresh)
        self._is_previewing = False
        self._is_installing = False
        self._is_closed = False
        self._job: Work | None = None
        self._job_input: Node | None = None
        self._can_cancel = False
        self._status = "", False

        self.form = Form(self._scene, self)
        self._files = FileSection(self.form.files_rows, self)
        self._workspace.listener = self
        self._workspace.catch_up()

    def enter(self) -> None:
        self._workspace.enter()

    def exit(self) -> None:
        self.set_previewing(False)
        self._workspace.exit()

    def close(self) -> None:
        """The module is being unloaded or reloaded. Its widgets may outlive this."""
        self._is_closed = True
        self._workspace.listener = None
        for worker in self._runner, self._preview, self._check:
            worker.close()
        self._job = self._job_input = None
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
        else:
            self.settings.set_reference(role, node)

    def restore_defaults(self) -> None:
        self.settings.restore_defaults()

    def adopt(self) -> None:
        if record := self._record():
            self.settings.adopt(record.parameters)

    def set_previewing(self, previewing: bool) -> None:
        if previewing == self._is_previewing:
            return
        self._is_previewing = previewing
        self._preview.stop()
        if previewing:
            self._preview.update()
        else:
            if self._job is None:
                self._status = "", False
            self.views.hide_preview()
        self._refresh()

    def load_phantom(self) -> None:
        def done(volume: GridTensors, notes: list[Note]) -> None:
            self.select("input", add_tensor_node(self._scene, volume, _("Phantom")))

        self.start(_("Simulating a scan…"), lambda progress: noisy_phantom(), done, can_cancel=True)

    def apply(self) -> None:
        if self.settings.run_options()["engine"] == "numba" and not self.install_numba():
            return
        node, mask, output = (self.settings.reference(role) for role in ("input", "mask", "output"))
        if node is None:  # It was deleted while numba was being installed.
            return
        options = self.settings.run_options()
        try:
            source = take_snapshot(node, mask, output)
        except (InputError, MemoryError) as error:
            self.fail(error)
            return

        def done(outcome: Outcome, notes: list[Note]) -> None:
            result = store(outcome, node, mask, output if output and output.GetScene() else None)
            if node is self.settings.reference("input"):
                self._is_previewing = False
                self._workspace.show_result(result)
            else:  # Another scan was loaded meanwhile.
                text = _("{result} is ready. Choose {source} as the Input to see it.")
                self.say(text.format(result=result.GetName(), source=node.GetName()))

        self.start(
            _("Denoising {name}…").format(name=node.GetName()),
            lambda progress: compute(source, progress=progress, **options),
            done,
            can_cancel=True,
        )
        self._job_input = node

    def cancel(self) -> None:
        self._abandon(_("Cancelled. Nothing was changed."))

    def save_report(self) -> None:
        node = self.settings.reference("result")
        try:
            write = prepare_report(node)
        except (InputError, MemoryError) as error:
            self.fail(error)
            return
        name_filter = _("Web pages") + " (*.html)"
        if answer := self._files.ask_where_to_save(_("Save report"), node, ".html", name_filter):
            self.start(
                _("Writing the report…"),
                lambda progress: write(*answer),
                lambda *done: self.say(_("Saved {name}.").format(name=answer[0].name)),
                can_cancel=False,
            )

    # What the sections share

    def start(
        self,
        status: str,
        work: Callable[[Progress], Any],
        done: Callable[[Any, list[Note]], None],
        *,
        can_cancel: bool,
    ) -> None:
        """Lock the panel and run `work` in the background. `done` gets its value and notes."""

        def finish(value: Any) -> None:
            self._end_job("")
            with drawn_once():
                done(value, task.notes)
            self._refresh()

        def failed(error: Exception) -> None:
            self._end_job("")
            self.fail(error)

        self._job = task = Work(work, finish, failed)
        self._can_cancel = can_cancel
        self._preview.stop()
        self._runner.start(task)
        self.say(status)

    def say(self, status: str, *, is_warning: bool = False) -> None:
        self._status = with_hints(status), is_warning
        self._refresh()

    def fail(self, error: Exception) -> None:
        self.say(explain(error), is_warning=True)
        slicer.util.errorDisplay(self._status[0], textFormat=qt.Qt.PlainText)

    def install_numba(self) -> bool:
        self._is_installing = True  # Slicer keeps handling clicks while pip runs.
        self._refresh()
        try:
            return offer_numba() and not self._is_closed
        except InputError as error:
            self.fail(error)
            return False
        finally:
            self._is_installing = False
            self._refresh()

    def _end_job(self, status: str) -> None:
        self._job = self._job_input = None
        self._workspace.settle()
        self.say(status)

    def _abandon(self, status: str) -> None:
        if self._job is not None:
            self._runner.cancel()
            self._end_job(status)

    # What the scene does

    def on_changed(self) -> None:
        if self._job_input is not None and not self._scene.IsNodePresent(self._job_input):
            self._job_input = None
            self._abandon(_("Stopped, because the input was deleted."))
        self._refresh()

    def on_settled(self) -> None:
        self._check.update(self.settings.reference("input"))
        if self._is_previewing and self._job is None:
            self._preview.update()
        self._refresh()

    def on_new_input(self) -> None:
        self.set_previewing(False)
        if self._job is None and self.settings.reference("input"):
            self.say("")

    def on_scene_ending(self, is_closing: bool) -> None:
        self.set_previewing(False)
        if is_closing:
            self._abandon("")
            self._status = "", False

    # What the panel shows

    def _refresh(self) -> None:
        if self._is_closed or self._scene.IsBatchProcessing():
            return
        is_free = self._job is None and not self._is_installing
        self._show_settings()
        self._show_actions(is_free)
        self._show_notices()
        self._show_outcome(is_free)
        self._files.refresh()
        self._show_progress()

    def _show_settings(self) -> None:
        settings, form = self.settings, self.form
        for role, selector in form.selectors.items():
            selector.show(settings.reference(role))
        for name, control in form.controls.items():
            control.show(GLYPHS if name == "picture" and settings["glyphs"] else settings[name])
        form.controls["flow"].widget.toolTip = tip(from_table(FLOWS[settings["flow"]].help))
        used = settings.used()
        for name in PARAMETERS:
            form.offer(name, name in used)
        for name in "glyph_size", "glyph_spacing", "glyphs_3d":
            form.offer(name, settings["glyphs"])
        form.offer("engine", settings.has_engines)
        form.install_numba.visible = settings.has_engines and not has_numba()

    def _show_actions(self, is_free: bool) -> None:
        form, has_input = self.form, self.settings.reference("input") is not None
        for section in form.editable:
            section.enabled = is_free
        form.phantom.visible, form.phantom.enabled = not has_input, is_free
        form.apply.enabled = is_free and has_input
        form.progress.visible = form.cancel.visible = self._job is not None
        form.cancel.enabled = self._can_cancel
        form.preview.show(self._is_previewing)
        form.preview.widget.enabled = form.apply.enabled and bool(self.views.previewed_view())
        form.controls["compare"].widget.enabled = self.views.can_compare()
        form.controls["removed"].widget.enabled = self.views.can_show_removed()

    def _show_notices(self) -> None:
        node = self.settings.reference("input")
        warnings = self._check.warnings(node) if node else []
        if self.settings.is_from_newer_version:
            warnings.append(
                _("This scene was saved by a newer RiemannianFlows. Check the settings.")
            )
        show_text(self.form.warning, with_hints("\n".join(warnings)), is_warning=True)
        show_text(self.form.status, self._status[0], is_warning=self._status[1])
        if node:
            notice = ""
        elif nodes_of_class(self._scene, DWI_NODE):
            notice = _(
                "The loaded volume holds diffusion-weighted images. Estimate tensors from it "
                "first, with the Diffusion Tensor Estimation module of the SlicerDMRI extension."
            )
        else:
            notice = _("Drop a diffusion tensor file on this window: NIfTI, NRRD or MRtrix.")
        show_text(self.form.notice, notice)

    def _show_outcome(self, is_free: bool) -> None:
        form, record, source = self.form, self._record(), self.settings.reference("input")
        record = record if source else None
        result = None if self._is_previewing else self.settings.reference("result")
        verdict = verdict_of(record) if record else None
        sentence = verdict.sentence if verdict else ""
        show_text(form.verdict, sentence, is_warning=not (verdict and verdict.ok))
        show_text(form.summary, summary_of(record, source, result) if record else "")
        # The doubts about the Input stand above it already.
        texts = (note.text for note in verdict.concerns) if verdict else ()
        concerns = [text for text in texts if text not in form.warning.text]
        show_text(form.concerns, "\n".join(concerns), is_warning=True)
        show_text(form.choice, choice_of(record) if record else "")
        form.report.visible = bool(record and result)
        # The learned flow chooses nothing but the noise, which it measures on every run.
        flow = FLOWS.get(record.parameters["flow"]) if record and record.automatic else None
        form.adopt.visible = flow is not None and "weights" not in flow.reads
        form.report.enabled = form.adopt.enabled = is_free

    def _show_progress(self) -> None:
        if self._job is not None:
            # With no range the bar only shows activity, as while numba compiles.
            self.form.progress.maximum = 100 if self._job.fraction > 0 else 0
            self.form.progress.value = int(100 * self._job.fraction)

    def _record(self) -> Record | None:
        if self._is_previewing:
            return self._preview.record
        result = self.settings.reference("result")
        return record_of(result) if result else None
