"""How waldmap tells users about their input."""

import errno
from collections.abc import Iterable
from difflib import get_close_matches

ERROR_MARK = "waldmap: error: "


class InputError(ValueError):
    """Something the user must put right. Commands print it without a traceback.

    Each of ``problems`` names a file, row or key, the cause and the remedy.
    """

    @property
    def problems(self) -> tuple[str, ...]:
        """One message for each problem."""
        return self.args

    def __str__(self) -> str:
        if len(self.args) == 1:
            return str(self.args[0])
        items = (str(problem).replace("\n", "\n   ") for problem in self.args)
        listed = "\n".join(f"{number}. {item}" for number, item in enumerate(items, 1))
        return f"{len(self.args)} problems:\n{listed}"


class InputWarning(UserWarning):
    """Input that was read, but in a way the user should know of."""


def suggest(word: object, choices: Iterable[object]) -> str:
    """A sentence that offers the nearest valid choice, or all of them if none is near."""
    valid = {str(choice).casefold(): str(choice) for choice in choices}
    nearest = get_close_matches(str(word).casefold(), valid, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean '{valid[nearest[0]]}'?"
    return f"Choose from: {', '.join(valid.values())}."


def explain_os_error(error: OSError) -> str:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "Free some space" if full else "Check the path and its permissions"
    place = f"{error.filename}: " if error.filename else ""
    return f"{place}{error.strerror or error}. {remedy}, and run the same command again."


def plain_warning(message: object, *place: object, **source: object) -> str:
    """For ``warnings.formatwarning`` in commands, whose users have no use for a source line."""
    return f"waldmap: warning: {message}\n"
