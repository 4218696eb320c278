"""What the library raises and warns with. Each message is written to be shown to a user."""


class InputError(ValueError):
    """An array, a file or a parameter cannot be used. The message names the cause."""


class InputWarning(UserWarning):
    """The work goes on, but the input was not quite what it claimed to be."""


class EngineNote(RuntimeWarning):
    """The compiled engine had trouble. The result is the same, and only comes later."""


class Cancelled(Exception):
    """The progress callback asked to stop."""
