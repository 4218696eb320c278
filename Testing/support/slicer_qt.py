"""Slicer's `qt` and `ctk` modules: real Qt widgets behind the rules of PythonQt.

Properties hide their getters, unknown attributes cannot be set, and signals are connected by
signature. What PythonQt would print and swallow is collected in `faults`, which fails the test.
Two widgets cannot be installed and are stood in for: ctkCollapsibleButton and qMRMLNodeComboBox.
"""

import enum
import inspect
import os
import types
import weakref

from PySide6 import QtCore, QtGui, QtWidgets
from PySide6.QtCore import Property, Signal

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
application = QtWidgets.QApplication.instance() or QtWidgets.QApplication([])

faults = []
timers = weakref.WeakSet()

_TYPES = {
    "bool": bool,
    "int": int,
    "double": int | float,
    "QString": str,
    "QStringList": list,
    "QFont": QtGui.QFont,
}


class Wrapper:
    def __init__(self, raw):
        object.__setattr__(self, "raw", raw)

    def _property(self, name):
        meta = self.raw.metaObject()
        index = meta.indexOfProperty(name)
        # PythonQt drops this one property, in favour of the static method of the same name.
        return meta.property(index) if index >= 0 and name != "singleShot" else None

    def __getattr__(self, name):
        if self._property(name):
            return self.raw.property(name)
        method = getattr(self.raw, name)
        return lambda *arguments: _wrap(method(*map(unwrap, arguments)))

    def __setattr__(self, name, value):
        found = self._property(name)
        if found is None or not found.isWritable():
            raise AttributeError(f"{type(self.raw).__name__} has no writable property {name!r}")
        if not isinstance(value, _TYPES.get(found.typeName(), enum.Enum)):
            raise TypeError(f"{name} is a {found.typeName()}, and cannot take {value!r}")
        self.raw.setProperty(name, value)

    def connect(self, signature, slot):
        declared = signature.replace("vtkMRMLNode*", "PyObject")
        if self.raw.metaObject().indexOfSignal(declared) < 0:
            faults.append(AttributeError(f"{type(self.raw).__name__} has no signal {signature}"))
            return
        name, _, listed = signature[:-1].partition("(")
        count = len(listed.split(",")) if listed else 0
        if inspect.isfunction(slot) or inspect.ismethod(slot):
            kinds = [each.kind for each in inspect.signature(slot).parameters.values()]
            if inspect.Parameter.VAR_POSITIONAL not in kinds:
                count = min(count, kinds.count(inspect.Parameter.POSITIONAL_OR_KEYWORD))
        getattr(self.raw, name).connect(lambda *values: guarded(slot, *values[:count]))


def guarded(function, *arguments):
    try:
        function(*arguments)
    except Exception as error:
        faults.append(error)


def unwrap(value):
    if isinstance(value, Class):
        return value._raw
    return value.raw if isinstance(value, Wrapper) else value


def _wrap(value):
    if isinstance(value, list):
        return [_wrap(each) for each in value]
    return Wrapper(value) if isinstance(value, QtCore.QObject) else value


class Class:
    """A Qt class: calling it makes an object, and its enumerations are attributes."""

    def __init__(self, raw):
        self._raw = raw

    def __call__(self, *arguments):
        made = self._raw(*map(unwrap, arguments))
        if isinstance(made, QtCore.QTimer):
            timers.add(made)
        return Wrapper(made)

    def __getattr__(self, name):
        return _single_shot if name == "singleShot" else getattr(self._raw, name)


def _single_shot(milliseconds, slot):
    timer = QtCore.QTimer(application, singleShot=True)
    timer.timeout.connect(lambda: guarded(slot))
    timers.add(timer)
    timer.start(milliseconds)


def _setting(kind, name, default):
    return Property(
        kind,
        lambda self: self.__dict__.get(f"_{name}", default),
        lambda self, value: self.__dict__.update({f"_{name}": value}),
    )


class ctkCollapsibleButton(QtWidgets.QGroupBox):
    """A click on the title's box opens and closes it."""

    def __init__(self):
        super().__init__(checkable=True)
        self.toggled.connect(self._fold)

    def _fold(self, is_open):
        self.setMaximumHeight((1 << 24) - 1 if is_open else self.fontMetrics().height() + 4)

    text = Property(str, lambda self: self.title(), lambda self, text: self.setTitle(text))
    collapsed = Property(
        bool, lambda self: not self.isChecked(), lambda self, shut: self.setChecked(not shut)
    )


class qMRMLNodeComboBox(QtWidgets.QComboBox):
    """Like the real one, it selects the first node to arrive and jumps when its node is deleted."""

    currentNodeChanged = Signal(object)
    nodeActivated = Signal(object)

    nodeTypes = _setting("QStringList", "nodeTypes", ())
    showChildNodeTypes = _setting(bool, "showChildNodeTypes", True)
    addEnabled = _setting(bool, "addEnabled", True)
    removeEnabled = _setting(bool, "removeEnabled", True)
    renameEnabled = _setting(bool, "renameEnabled", False)
    noneEnabled = _setting(bool, "noneEnabled", False)
    noneDisplay = _setting(str, "noneDisplay", "None")

    def setMRMLScene(self, scene):
        self._scene = scene
        if self.noneEnabled:
            self.addItem(self.noneDisplay)
        self._follow_scene()
        self.activated.connect(lambda index: self.nodeActivated.emit(self.currentNode()))
        self.currentIndexChanged.connect(
            lambda index: self.currentNodeChanged.emit(self.currentNode())
        )
        for event in scene.NodeAddedEvent, scene.NodeRemovedEvent:
            tag = scene.AddObserver(event, lambda *event: guarded(self._follow_scene), 10)
            self.destroyed.connect(lambda *dead, tag=tag: scene.RemoveObserver(tag))

    def currentNode(self):
        return self._scene.GetNodeByID(self.currentData()) if self.currentData() else None

    def setCurrentNode(self, node):
        index = self.findData(node.GetID()) if node else -1
        self.setCurrentIndex(0 if index < 0 and self.noneEnabled else index)
        if index >= 0:  # The real one presses Enter on the item.
            self.activated.emit(index)

    def _follow_scene(self):
        listed = {
            node.GetID(): node.GetName()
            for node in self._scene.GetNodes()
            if not node.GetHideFromEditors()
            and any(
                node.IsA(name) if self.showChildNodeTypes else node.GetClassName() == name
                for name in self.nodeTypes
            )
        }
        for index in reversed(range(int(self.noneEnabled), self.count())):
            if listed.pop(self.itemData(index), None) is None:
                self.removeItem(index)
        for node_id, name in listed.items():
            self.addItem(name, node_id)


def _qt_attribute(name):
    if name.startswith("Q"):
        return Class(getattr(QtWidgets, name, None) or getattr(QtCore, name))
    raise AttributeError(name)


qt = types.ModuleType("qt")
qt.__getattr__ = _qt_attribute
ctk = types.ModuleType("ctk")
ctk.ctkCollapsibleButton = Class(ctkCollapsibleButton)
