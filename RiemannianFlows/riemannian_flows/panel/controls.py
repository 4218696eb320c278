"""Widgets with one interface: `show(value)` to display a value, and a callback for a new one."""

import math
from collections.abc import Callable, Iterable, Mapping
from html import escape
from typing import Any

import ctk
import numpy as np
import qt
import slicer
from slicer.i18n import tr as _

from ..core.parameters import AUTO, Parameter
from ..mrml.volumes import Node, Scene

Changed = Callable[[Any], None]

_SLIDER_STEPS = 200
# Both colours are given, so that a warning reads the same in Slicer's light and dark themes.
_WARNING = "QLabel { background: #ffd666; color: #201800; border-radius: 3px; padding: 4px; }"


def tip(text: str) -> str:
    """Qt wraps a tooltip's lines only if it is rich text."""
    return f"<p>{escape(text, quote=False)}</p>"


def plain_label(text: str = "") -> Any:
    """Names of nodes and files end up in labels, so these never guess at markup."""
    label = qt.QLabel()
    label.textFormat = qt.Qt.PlainText
    # A long text wraps, and does not widen the side panel.
    label.setSizePolicy(qt.QSizePolicy.Ignored, qt.QSizePolicy.Preferred)
    label.wordWrap = True
    label.text = text
    return label


def hold_heights(panel: Any) -> bool:
    """Make the height that each wrapped text needs now its minimum, and say if any changed.

    Once the user has left the module and come back, Slicer's scroll area no longer notices when
    wrapped texts grow, and squeezes the controls. It does heed minimum heights.
    """
    panel.layout().activate()
    is_changed = False
    for label in panel.findChildren(qt.QLabel):
        if label.wordWrap:
            # A label in a folded section has no width yet. It will get the panel's, less margins.
            width = label.width if label.visible else panel.width - 30
            earlier, label.minimumHeight = label.minimumHeight, 0
            label.minimumHeight = max(label.heightForWidth(width), 0)
            is_changed |= label.visible and label.minimumHeight != earlier
    return is_changed


def show_text(label: Any, text: str, *, is_warning: bool = False) -> None:
    label.text = f"⚠ {text}" if text and is_warning else text
    if label.styleSheet != (style := _WARNING if is_warning else ""):
        label.styleSheet = style
    label.visible = bool(text)


def button(name: str, text: str, hint: str, clicked: Callable[[], object]) -> Any:
    widget = qt.QPushButton()
    widget.objectName = name
    widget.text = text
    widget.toolTip = tip(hint)
    widget.connect("clicked()", clicked)
    return widget


def text_in(layout: Any, name: str, *, is_bold: bool = False) -> Any:
    label = plain_label()
    label.objectName = name
    if is_bold:
        font = label.font
        font.setBold(True)
        label.font = font
    layout.addWidget(label)
    return label


def row(*widgets: Any) -> Any:
    holder = qt.QWidget()
    layout = qt.QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        layout.addWidget(widget)
    return holder


class Rows:
    """Labelled rows. Unlike those of Qt 5's form layout, hidden ones leave no gap."""

    def __init__(self, parent: Any) -> None:
        self.widget = parent
        self.layout = qt.QGridLayout(parent)
        self.layout.setColumnStretch(1, 1)
        self.layout.setVerticalSpacing(4)
        self._count = 0

    def add(self, widget: Any, text: str | None = None, hint: str = "") -> list[Any]:
        """Without `text` the widget takes the whole width. Returns the widgets of the row."""
        self._count += 1
        if text is None:
            self.layout.addWidget(widget, self._count, 0, 1, 2)
            return [widget]
        label = qt.QLabel()
        label.text = text
        label.toolTip = widget.toolTip = tip(hint)
        self.layout.addWidget(label, self._count, 0)
        self.layout.addWidget(widget, self._count, 1)
        return [label, widget]


def rows_in(layout: Any) -> Rows:
    holder = qt.QWidget()
    layout.addWidget(holder)
    rows = Rows(holder)
    rows.layout.setContentsMargins(0, 0, 0, 0)
    return rows


def section_in(layout: Any, name: str, title: str) -> Rows:
    """A heading that folds its rows away, as they are at first."""
    section = ctk.ctkCollapsibleButton()
    section.objectName = name
    section.text = title
    rows = Rows(section)
    section.collapsed = True
    layout.addWidget(section)
    return rows


def set_visible(widgets: Iterable[Any], is_visible: bool) -> None:
    for widget in widgets:
        widget.visible = is_visible


class Control:
    def __init__(self, name: str, widget: Any, changed: Changed) -> None:
        self.widget = widget
        widget.objectName = name
        self._changed = changed
        self._is_showing = False

    def show(self, value: Any) -> None:
        self._is_showing = True
        try:
            self._set(value)
        finally:
            self._is_showing = False

    def _set(self, value: Any) -> None:
        raise NotImplementedError

    def _report(self, value: Any) -> None:
        if not self._is_showing:
            self._changed(value)


class Switch(Control):
    def __init__(self, name: str, changed: Changed, text: str = "") -> None:
        super().__init__(name, qt.QCheckBox(), changed)
        self.widget.text = text
        self.widget.connect("toggled(bool)", self._report)

    def _set(self, value: Any) -> None:
        self.widget.checked = value


class Choice(Control):
    def __init__(self, name: str, labels: Mapping[str, str], changed: Changed) -> None:
        super().__init__(name, qt.QComboBox(), changed)
        # Otherwise the longest entry would set the width of Slicer's whole side panel.
        self.widget.sizeAdjustPolicy = qt.QComboBox.AdjustToMinimumContentsLengthWithIcon
        self._values = list(labels)
        for label in labels.values():
            self.widget.addItem(label)
        self.widget.connect("currentIndexChanged(int)", self._chosen)

    @property
    def value(self) -> str:
        return self._values[self.widget.currentIndex]

    def _set(self, value: Any) -> None:
        self.widget.currentIndex = self._values.index(value)

    def _chosen(self, index: int) -> None:
        self._report(self._values[index])


class Text(Control):
    """Any text, with a list of the usual ones."""

    def __init__(self, name: str, usual: Iterable[str], changed: Changed) -> None:
        super().__init__(name, qt.QComboBox(), changed)
        self.widget.sizeAdjustPolicy = qt.QComboBox.AdjustToMinimumContentsLengthWithIcon
        self.widget.editable = True
        self.widget.insertPolicy = qt.QComboBox.NoInsert
        for text in usual:
            self.widget.addItem(text)
        self._shown: str | None = None
        self.widget.connect("activated(int)", self._entered)
        self.widget.lineEdit().connect("editingFinished()", self._entered)

    @property
    def value(self) -> str:
        return self.widget.currentText.strip()

    def _set(self, value: Any) -> None:
        # Setting the same value again would wipe what the user is typing.
        if self._shown != value:
            self._shown = value
            self.widget.setEditText(value)

    def clear(self) -> None:
        self._shown = None
        self.show("")

    def _entered(self) -> None:
        self._shown = self.value
        self._report(self.value)


class NodeChoice(Control):
    def __init__(
        self, name: str, scene: Scene, classes: list[str], nothing: str | None, changed: Changed
    ) -> None:
        """`nothing` labels the entry for no node, if there is to be one."""
        super().__init__(name, slicer.qMRMLNodeComboBox(), changed)
        self.widget.nodeTypes = classes
        self.widget.showChildNodeTypes = False
        self.widget.addEnabled = False
        self.widget.removeEnabled = False
        self.widget.renameEnabled = True
        self.widget.noneEnabled = nothing is not None
        if nothing is not None:
            self.widget.noneDisplay = nothing
        self.widget.setMRMLScene(scene)
        # Not currentNodeChanged: a selector whose node is deleted jumps to a neighbour, which
        # Apply would then overwrite.
        self.widget.connect("nodeActivated(vtkMRMLNode*)", self._report)

    def _set(self, value: Node | None) -> None:
        if self.widget.currentNode() is not value:
            self.widget.setCurrentNode(value)


class NodeList(Control):
    """Nodes under labels of the caller's choosing. Slicer's own selector shows only names."""

    def __init__(self, name: str, changed: Changed) -> None:
        super().__init__(name, qt.QComboBox(), changed)
        self.widget.sizeAdjustPolicy = qt.QComboBox.AdjustToMinimumContentsLengthWithIcon
        self._entries: list[tuple[Node | None, str]] = []
        self.widget.connect("activated(int)", lambda index: self._report(self._entries[index][0]))

    def offer(self, labels: Mapping[Node | None, str]) -> None:
        if (entries := list(labels.items())) != self._entries:
            self._entries = entries
            self.widget.clear()
            for label in labels.values():
                self.widget.addItem(label)

    def _set(self, value: Node | None) -> None:
        nodes = [node for node, label in self._entries]
        self.widget.currentIndex = nodes.index(value) if value in nodes else -1


class Number(Control):
    """A slider over the usual values, beside a box that takes any that is allowed."""

    def __init__(self, parameter: Parameter, changed: Changed, suffix: str = "") -> None:
        self._parameter = parameter
        self._kind = parameter.kind
        self._low, self._high = parameter.usual
        self._is_logarithmic = self._low > 0 and self._high >= 50 * self._low
        finest = self._low if self._is_logarithmic else self._high / 10
        self._decimals = 0 if self._kind is int else max(2, 1 - math.floor(math.log10(finest)))

        self._slider = qt.QSlider()
        self._slider.orientation = qt.Qt.Horizontal
        self._slider.maximum = _SLIDER_STEPS
        self._slider.connect("valueChanged(int)", self._slid)

        self._box = qt.QDoubleSpinBox()
        self._set_decimals(self._decimals)
        self._box.singleStep = 1 if self._kind is int else 10.0 ** (1 - self._decimals)
        self._box.keyboardTracking = False  # On the way to 300, 3 and 30 are not meant.
        self._box.suffix = suffix
        self._box.setFixedWidth(100)
        self._box.connect("valueChanged(double)", self._typed)

        self._shown: float | None = None

        self._reason = plain_label()
        self._reason.visible = False
        font = self._reason.font
        font.setItalic(True)
        self._reason.font = font
        self._reason.indent = 6
        self._reason.wordWrap = False  # Qt squeezes rows that hold a label of uncertain height.

        widgets = [self._reason, self._slider, self._box]
        self._auto = None
        if parameter.may_be_auto:
            self._auto = qt.QCheckBox()
            self._auto.text = _("Auto")
            self._auto.connect("toggled(bool)", self._auto_toggled)
            widgets.insert(0, self._auto)
        super().__init__(parameter.name, row(*widgets), changed)
        self.show(parameter.usual[0] if parameter.default == AUTO else parameter.default)

    def disable(self, reason: str) -> None:
        """The `reason` stands in the slider's place. An empty one enables the control again."""
        show_text(self._reason, reason)
        self._slider.visible = not reason and not (self._auto and self._auto.checked)
        self._box.enabled = not reason

    def _set(self, value: Any) -> None:
        if self._auto is not None:
            self._auto.checked = value == AUTO
            self._slider.visible = self._box.visible = value != AUTO
        if value == AUTO:
            return
        # Setting the same value again would wipe what the user is typing.
        if self._shown != value:
            self._shown = value
            if self._kind is float:
                needed = len(np.format_float_positional(value, 3, fractional=False).split(".")[1])
                self._set_decimals(max(self._decimals, needed))
            self._box.value = value
        if not self._slider.sliderDown and self._value_at(self._slider.value) != value:
            self._slider.value = self._position_of(value)

    def _set_decimals(self, decimals: int) -> None:
        """The box rounds its limits too, and a limit rounded to zero would let zero in."""
        self._box.decimals = decimals
        least = self._parameter.minimum
        self._box.minimum = max(least, 10.0**-decimals) if least > 0 else least
        self._box.maximum = self._parameter.maximum

    def _value_at(self, position: int) -> float:
        share = position / _SLIDER_STEPS
        if self._is_logarithmic:
            value = float(f"{self._low * (self._high / self._low) ** share:.2g}")
        else:
            value = self._low + (self._high - self._low) * share
        return self._kind(round(value, self._decimals))

    def _position_of(self, value: float) -> int:
        value = min(max(value, self._low), self._high)
        if self._is_logarithmic:
            share = math.log(value / self._low) / math.log(self._high / self._low)
        else:
            share = (value - self._low) / (self._high - self._low)
        return round(share * _SLIDER_STEPS)

    def _slid(self, position: int) -> None:
        self._report(self._value_at(position))

    def _typed(self, value: float) -> None:
        self._report(self._kind(value))

    def _auto_toggled(self, checked: bool) -> None:
        self._report(AUTO if checked else self._kind(self._box.value))
