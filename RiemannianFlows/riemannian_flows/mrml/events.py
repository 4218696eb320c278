"""Observing VTK objects, and changing them without waking their observers at every step."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any


@contextmanager
def one_change(node: Any) -> Iterator[None]:
    """The node's observers hear of all that the block changes at once, when it ends."""
    was_modifying = node.StartModify()
    try:
        yield
    finally:
        node.EndModify(was_modifying)


def read_fields(node: Any, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(node, f"Get{name}")() for name in names}


def write_fields(node: Any, values: Mapping[str, Any]) -> None:
    with one_change(node):
        for name, value in values.items():
            getattr(node, f"Set{name}")(value)


def observe_once(subject: Any, observer: Callable[..., None], event: str = "ModifiedEvent") -> None:
    """Add `observer`, unless this function has given `subject` one already."""
    if subject is not None and not hasattr(subject, "riemannian_flows"):
        subject.riemannian_flows = subject.AddObserver(event, observer)


class Observers:
    """Observers that are removed together."""

    def __init__(self) -> None:
        self._tags: list[tuple[Any, int]] = []

    def add(
        self, subject: Any, event: int | str, observer: Callable[..., None], priority: float = 0
    ) -> None:
        self._tags.append((subject, subject.AddObserver(event, observer, priority)))

    def clear(self) -> None:
        while self._tags:
            subject, tag = self._tags.pop()
            subject.RemoveObserver(tag)
