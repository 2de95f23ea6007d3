"""The command that gives a new user the example jobs and cluster configs."""

from pathlib import Path

import click

from plhpc.cli.options import PATH
from plhpc.cli.streams import note, say
from plhpc.errors import InputError

_FOLDERS = ("jobs", "cluster_configs")
_SUFFIXES = (".toml", ".csv", ".md")


def _examples() -> dict[Path, bytes]:
    """Read the examples, by path. A wheel has them inside the package, and a clone beside it."""
    package = Path(__file__).parents[1]
    root = package / "examples" if (package / "examples").is_dir() else package.parent
    paths = sorted(path for folder in _FOLDERS for path in (root / folder).rglob("*"))
    return {path.relative_to(root): path.read_bytes() for path in paths if path.suffix in _SUFFIXES}


@click.command()
@click.argument("directory", metavar="DIR", type=PATH)
def init(directory: Path) -> None:
    """Write the example jobs and cluster configs. No file is replaced."""
    for relative, content in _examples().items():
        path = directory / relative
        try:
            if path.exists():
                note(f"Kept {path}, which is already there.")
                continue
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}.") from None
        say(str(path))
    note(f"\nTry: plhpc fit {directory / 'jobs' / 'liver.toml'}")


COMMANDS = (init,)
