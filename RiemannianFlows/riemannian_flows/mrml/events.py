"""Observing VTK objects, and changing them without waking their observers at every step."""

from collections.abc import Callable, Iterator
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


def observe_once(subject: Any, observer: Callable[..., None], event: str = "ModifiedEvent") -> None:
    """Add `observer`, unless this function has given `subject` one already."""
    if subject is not None and not hasattr(subject, "riemannian_flows"):
        subject.riemannian_flows = subject.AddObserver(event, observer)
