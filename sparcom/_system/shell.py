"""Command lines, quoted for the shell of the system that this runs on."""

import re
import shlex
import unicodedata
from collections.abc import Iterable

from sparcom._system import windows


def join(words: Iterable[str]) -> str:
    """Return a line that a POSIX shell, or on Windows the Command Prompt, splits into `words`."""
    return " ".join(map(_for_windows if windows.RUNNING else _for_posix, words))


def as_input(path: str) -> str:
    """Return a path in a form that can't be taken for an option."""
    return f"./{path}" if path.startswith("-") else path


def can_be_shown(character: str) -> bool:
    """Whether a character is text, as a no-break space is, and can't steer a terminal."""
    return character.isprintable() or unicodedata.category(character) == "Zs"


def _for_posix(word: str) -> str:
    """Quote a word, spelling out any character that can't be printed, such as a tab."""
    if all(map(can_be_shown, word)):
        return shlex.quote(word)
    pieces = []
    for character in word:
        if can_be_shown(character) and character not in "\\'":
            pieces.append(character)
        else:
            encoded = character.encode("utf-8", "surrogateescape")
            pieces += [f"\\{byte:03o}" for byte in encoded]
    return "$'" + "".join(pieces) + "'"


def _for_windows(word: str) -> str:
    if re.fullmatch(r"[\w+:./\\-]+", word):
        return word
    # The prompt fills in %NAME% even within quotes, so such signs are escaped outside them.
    pieces = word.split("%") if word.count("%") > 1 else [word]
    return "^%".join(map(_in_double_quotes, pieces))


def _in_double_quotes(text: str) -> str:
    # Backslashes are literal, except in front of a quote, be it the closing one.
    text = re.sub(r'(\\+)(?="|\Z)', r"\1\1", text)
    return '"' + text.replace('"', '""') + '"'
