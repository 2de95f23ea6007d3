"""TOML as people type it, with a hint for each common slip."""

import re
import tomllib
from pathlib import Path
from typing import Any

from plhpc.data.text_files import read_text
from plhpc.errors import InputError


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file in any encoding that an editor may have used, or InputError."""
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        shown = f"\n    {line[:120]}" if line else ""
        raise InputError(f"{path} is not valid TOML: {error}.{shown}{_hint(line)}") from None


def _hint(line: str) -> str:
    if re.search("[“”‘’„«»]", line):
        return '\nUse straight quotes ("), not the curly ones of a word processor.'
    if re.search(r"[\u00a0\u200b\u202f\ufeff]", line):
        return "\nThis line holds an invisible character, such as a no-break space. Type it again."
    if "\\" in line:
        return "\nWrite paths with forward slashes."
    if re.search(r"=\s*(True|False|TRUE|FALSE)\b", line):
        return "\nWrite true and false in lower case."
    if re.search(r"=\s*(?!true|false)[A-Za-z]|=\s*\d+:\d", line):
        return '\nText goes in quotes, as in subject = "id".'
    if re.match(r"""[^"'=\[#]*[:(|][^"'=]*=""", line):
        return '\nA name with punctuation goes in quotes, as in "sd(pain)" = 1.5.'
    if re.search(r"[=\[,]\s*-?\.\d|^[^\[{]*=\s*-?\d+,\d", line):
        return "\nWrite numbers as in 0.5 and 10000, with a digit before the point and no comma."
    return ""
