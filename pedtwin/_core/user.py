"""Who is at work, for the trails of a record."""

import getpass


def user_name(given: str | None = None) -> str:
    """Return the `given` name, or else that of the user who runs this."""
    try:
        return given or getpass.getuser()
    except (OSError, KeyError):  # a container's user may have no name
        return ""
