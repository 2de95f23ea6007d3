"""Writing a sweep file back out."""

from collections.abc import Mapping
from typing import Any

import tomli_w


def toml_in_order(table: Mapping[str, Any], path: tuple[str, ...] = ()) -> str:
    """TOML that keeps the order of keys, which names parameters and numbers scenarios.

    tomli_w moves every table below the plain values. Here one that precedes them goes inline.
    """
    items = list(table.items())
    plain = max((i for i, (_, v) in enumerate(items, 1) if not isinstance(v, Mapping)), default=0)
    text = "".join(f"{_key(key)} = {_inline(value)}\n" for key, value in items[:plain])
    if path and (plain or not items):
        text = f"\n[{'.'.join(map(_key, path))}]\n{text}"
    return text + "".join(toml_in_order(inner, (*path, key)) for key, inner in items[plain:])


def _key(key: str) -> str:
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{_key(key)} = {_inline(v)}' for key, v in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"x": value}).removeprefix("x = ").removesuffix("\n")
