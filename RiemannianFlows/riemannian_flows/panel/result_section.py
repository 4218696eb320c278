"""The part of the panel that chooses among the results, and tells what one of them gained."""

from typing import Any

from slicer.i18n import tr as _

from ..core.flows import FLOWS
from ..core.notes import Severity
from ..files.record import Record
from ..mrml.lineage import before_of, source_of
from ..mrml.volumes import Node, has_tensors
from ..run.verdict import verdict_of
from ..run.wording import lines_of
from .activity import Activity
from .controls import (
    NodeList,
    button,
    plain_label,
    row,
    rows_in,
    section_in,
    set_visible,
    show_text,
    text_in,
)
from .dialogs import ask_where_to_save
from .messages import listed_name, settings_of, title_of
from .report_file import prepare_report
from .workspace import Workspace

# Labels of `lines_of`. The gain is shown in bold, and the details are folded away.
_GAIN = "Gain"
_DETAILS = (
    "Estimated noise",
    "Smoothing applied",
    "Images",
    "Mask",
    "Denoised",
    "Tissue",
    "Repaired",
)


class ResultSection:
    def __init__(self, layout: Any, workspace: Workspace, activity: Activity) -> None:
        self._workspace, self._settings, self._activity = workspace, workspace.settings, activity
        self._record: Record | None = None

        self._choices = rows = rows_in(layout)
        self._result = NodeList("result", self._choose)
        hint = _("The result that is shown, summed up below, measured and exported.")
        self._result_row = rows.add(self._result.widget, _("Result"), hint)
        self._versus = NodeList("versus", self._compare_with)
        hint = _("What the left side shows: the tensors before the flow, or any other volume.")
        self._versus_row = rows.add(self._versus.widget, _("Compare with"), hint)

        self._title = text_in(layout, "title")
        self._gain = text_in(layout, "gain", is_bold=True)
        self._caveat = text_in(layout, "caveat")
        self._verdict = text_in(layout, "verdict")
        self._concerns = text_in(layout, "concerns")
        self._summary = text_in(layout, "summary")
        self._report = button(
            "report",
            _("Save report…"),
            _("One HTML page with the checks, the figures and pictures of before and after."),
            self._save_report,
        )
        self._adopt = button(
            "adopt",
            _("Use these values"),
            _("Copy the values of this run to the controls, to adjust them."),
            self._use_values,
        )
        layout.addWidget(row(self._report, self._adopt))
        self._more = section_in(layout, "more", _("More about this run"))
        self._details = plain_label()
        self._details.objectName = "details"
        self._more.add(self._details)

    def refresh(self, record: Record | None, result: Node | None, said: str, is_free: bool) -> None:
        """`record` is of `result`, or else of the preview. What is `said` above is not repeated."""
        self._record = record
        self._show_choices(is_free)
        source = source_of(result) if result else self._settings.reference("input")
        show_text(self._title, title_of(source, result) if record else "")
        verdict = verdict_of(record) if record else None
        sentence = verdict.sentence if verdict else ""
        show_text(self._verdict, sentence, is_warning=not (verdict and verdict.ok))
        notes = (note for note in (verdict.notes if verdict else ()) if note.text not in said)
        concerns = [note.text for note in notes if note.severity is not Severity.INFO]
        show_text(self._concerns, "\n".join(concerns))

        lines = dict(lines_of(record)) if record else {}
        gain, stop, caveat = lines.pop(_GAIN, "").partition(". ")
        show_text(self._gain, (gain + stop).strip())
        show_text(self._caveat, caveat)
        texts = {label: f"{label}: {text}" for label, text in lines.items()}
        details = [texts.pop(label) for label in lines if label in _DETAILS]
        show_text(self._summary, "\n".join(texts.values()))
        show_text(self._details, "\n".join([*details, settings_of(record)]) if record else "")
        self._more.widget.visible = record is not None
        self._report.visible = bool(record and result and before_of(result))
        self._adopt.visible = record is not None and self._differs_from_controls(record)
        self._report.enabled = self._adopt.enabled = is_free

    def _show_choices(self, is_free: bool) -> None:
        results, result = self._workspace.results(), self._settings.reference("result")
        nothing = {} if result else {None: _("None yet for this Input")}
        self._result.offer({**nothing, **{node: listed_name(node) for node in results}})
        self._result.show(result)
        self._result.widget.enabled = is_free
        has_results = any(node is not result for node in results)
        set_visible(self._result_row, has_results)

        before = result and before_of(result)
        others = [
            n for n in self._workspace.volumes() if has_tensors(n) and n not in (result, before)
        ]
        first = {None: _("Before the flow")} if before or not result else {}
        self._versus.offer({**first, **{node: listed_name(node) for node in others}})
        views = self._workspace.views
        self._versus.show(None if views.is_against_before() else self._settings.reference("versus"))
        has_others = bool(result and others and (self._settings["compare"] or not before))
        set_visible(self._versus_row, has_others)
        self._choices.widget.visible = has_results or has_others

    def _differs_from_controls(self, record: Record) -> bool:
        """The learned flow chooses nothing but the noise, which it measures on every run."""
        flow, chosen = FLOWS.get(record.parameters.get("flow", "")), self._settings.parameters()
        if flow is None or "weights" in flow.reads:
            return False
        return any(record.parameters.get(name, value) != value for name, value in chosen.items())

    def _choose(self, node: Node | None) -> None:
        if node:
            self._workspace.choose_result(node)

    def _use_values(self) -> None:
        if self._record:
            self._settings.adopt(self._record.parameters)

    def _compare_with(self, node: Node | None) -> None:
        self._settings.set_reference("versus", node)
        self._settings.update({"compare": True})
        self._workspace.catch_up()

    def _save_report(self) -> None:
        node = self._settings.reference("result")
        with self._activity.explaining():
            write = prepare_report(node)
            name_filter = _("Web pages") + " (*.html)"
            if answer := ask_where_to_save(_("Save report"), node, ".html", name_filter):
                saved = _("Saved {name}.").format(name=answer[0].name)
                self._activity.start(
                    _("Writing the report…"),
                    lambda progress: write(*answer),
                    lambda *done: self._activity.say(saved),
                    can_cancel=False,
                )
