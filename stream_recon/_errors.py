"""What is raised, or warned of, when the fault lies in the input."""


class InputError(ValueError):
    """Data or settings that cannot be used. The message names the cause."""


class InputWarning(UserWarning):
    """Input that could be used only in part, or that looks wrong."""
