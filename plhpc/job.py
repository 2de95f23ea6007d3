"""A job: the data, the model and the estimator, from a TOML file or from Python."""

import inspect
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import StrictBool

from plhpc.data.options import DataOptions
from plhpc.data.toml_files import read_toml
from plhpc.errors import InputError
from plhpc.estimation.estimands import Estimands
from plhpc.estimation.hypotheses import WaldTest
from plhpc.models import KINDS
from plhpc.models.base import ModelSpec
from plhpc.options import FitOptions
from plhpc.validation import Settings, keywords_of, suggest, unknown_key


class _Extras(Settings):
    tests: tuple[WaldTest, ...] = ()
    shared: StrictBool = False


_READING, _FITTING = tuple(DataOptions.model_fields), tuple(FitOptions.model_fields)
_EXTRAS, _ESTIMANDS = tuple(_Extras.model_fields), tuple(Estimands.model_fields)
_TOP = ("data", *_READING, "model", "fit", *_EXTRAS, *_ESTIMANDS)


@dataclass(frozen=True)
class Job:
    """Everything about a fit but where it runs and where it is kept."""

    data: Any
    """A file's Path, or a data frame."""
    reading: DataOptions
    model: ModelSpec
    fit: FitOptions
    tests: tuple[WaldTest, ...] = ()
    shared: bool = False
    """Whether the run directory is open to its group."""
    estimands: Estimands = field(default_factory=Estimands)


def keywords() -> list[inspect.Parameter]:
    """List what `job_from_keywords` takes, with the defaults."""
    return [
        key for each in (FitOptions, DataOptions, _Extras, Estimands) for key in keywords_of(each)
    ]


def job_from_keywords(model: object, data: object, keys: Mapping[str, Any]) -> Job:
    """The job of a call to `plhpc.fit`, whose keywords are a job file's keys side by side."""
    source = "plhpc.fit"
    if not isinstance(model, ModelSpec):
        raise InputError(
            f"{source}: the first argument should be a model, such as plhpc.Mixed(...), "
            f"not a {type(model).__name__}. For a job file, use plhpc.run."
        )
    _refuse_unknown(keys, (*_READING, *_FITTING, *_EXTRAS, *_ESTIMANDS), source)
    fit = FitOptions.parse(_only(keys, _FITTING), source)
    data = as_path(data, "data") if isinstance(data, str | os.PathLike) else data
    return _assemble(data, model, fit, _with_subject_data(keys, Path()), source)


def describes_sweep(table: Mapping[str, Any]) -> bool:
    return "data" not in table and bool({"population", "truth", "grid", "pilot"} & table.keys())


def read_job(path: Path) -> Job:
    """The job in a TOML file. Its `data` is relative to that file."""
    table, source = read_toml(path), str(path)
    if describes_sweep(table):
        raise InputError(f"{source} describes a simulation study. Run it with plhpc sweep.")
    _refuse_misplaced(table, source)
    _refuse_unknown(table, _TOP, source)
    if isinstance(table.get("data"), list):
        raise InputError(
            f"{source}: data is one file, that of the visits. Give a file with one row a subject "
            'as subject_data = "subjects.csv".'
        )
    _check_file_name(table, "data", 'data = "visits.csv"', source)
    if "subject_data" in table:
        _check_file_name(table, "subject_data", 'subject_data = "subjects.csv"', source)
    if "model" not in table:
        raise InputError(f"{source}: the table [model] is missing.")
    model = parse_model(table["model"], source)
    fit = FitOptions.parse(table.get("fit", {}), f"{source}, [fit]")
    data = path.parent / as_path(table["data"], "data")
    return _assemble(data, model, fit, _with_subject_data(table, path.parent), source)


def parse_model(table: object, source: str) -> ModelSpec:
    """The model that a `[model]` table describes."""
    source = f"{source}, [model]"
    if not isinstance(table, Mapping):
        raise InputError(f"{source}: should be a table of keys, not {table!r:.80}.")
    kind = table.get("kind", "mixed")
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f'{source}: unknown kind "{kind}". {suggest(str(kind), KINDS)}')
    return KINDS[kind].parse(table, source)


def default_out(path: Path) -> Path:
    """Where the command line keeps the run of a job or sweep file."""
    return Path("runs", path.stem)


def as_path(value: object, name: str) -> Path:
    """An argument as a path, with `~` expanded."""
    if not isinstance(value, str | os.PathLike) or not str(value):
        raise InputError(f"{name} should be a path, not {value!r:.80}.")
    return Path(os.path.expanduser(value))  # noqa: PTH111  (Path's own raises on an unknown user)


def as_toml(job: Job) -> str:
    """The job with its defaults filled in, as a file that runs from any folder."""
    table: dict[str, Any] = {"data": str(job.data.resolve())} if isinstance(job.data, Path) else {}
    if isinstance(job.reading.subject_data, Path):
        table["subject_data"] = str(job.reading.subject_data.resolve())
    table |= _table(job.reading.model_copy(update={"subject_data": None})) | {"shared": job.shared}
    table |= {"model": _table(job.model), "fit": _table(job.fit)}
    if job.tests:
        table["tests"] = [test.model_dump(mode="json", exclude_defaults=True) for test in job.tests]
    return tomli_w.dumps(table | job.estimands.model_dump(mode="json", exclude_defaults=True))


def _table(settings: Settings) -> dict[str, Any]:
    return settings.model_dump(mode="json", exclude_none=True)


def _assemble(
    data: Any, model: ModelSpec, fit: FitOptions, keys: Mapping[str, Any], source: str
) -> Job:
    reading = DataOptions.parse(_only(keys, _READING), source)
    extras = _Extras.parse(_only(keys, _EXTRAS), source)
    model.check(fit)
    estimands = Estimands.parse(_only(keys, _ESTIMANDS), source)
    return Job(data, reading, model, fit, extras.tests, extras.shared, estimands)


def _check_file_name(table: Mapping[str, Any], key: str, example: str, source: str) -> None:
    if not isinstance(name := table.get(key), str) or not name.strip():
        raise InputError(f"{source}: name the data file, as in {example}.")
    if control := re.search(r"[\x00-\x1f]", name):
        raise InputError(
            f"{source}: {key} holds the character {control[0]!r}, since in double quotes a "
            "backslash starts an escape. Write the path with forward slashes."
        )


def _with_subject_data(keys: Mapping[str, Any], folder: Path) -> Mapping[str, Any]:
    """Make `subject_data` a Path from this folder, unless it is absent or a data frame."""
    if not isinstance(given := keys.get("subject_data"), str | os.PathLike):
        return keys
    return {**keys, "subject_data": folder / as_path(given, "subject_data")}


def _only(table: Mapping[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: table[key] for key in keys if key in table}


def _refuse_unknown(table: Mapping[str, Any], known: tuple[str, ...], source: str) -> None:
    for key in table:
        if key not in known:
            raise InputError(f"{source}: {unknown_key(key, known)}")


def _refuse_misplaced(table: Mapping[str, Any], source: str) -> None:
    """Refuse a key in the wrong table. In TOML it belongs to the last heading above it."""
    homes = {key: "model" for kind in KINDS.values() for key in kind.model_fields}
    homes |= dict.fromkeys(_FITTING, "fit") | dict.fromkeys(_TOP, "")
    for heading in ("", "model", "fit"):
        keys = table.get(heading) if heading else table
        for key in keys if isinstance(keys, Mapping) else ():
            if (home := homes.get(key, heading)) != heading:
                place = f"under [{home}]" if home else "at the top, before any [heading]"
                raise InputError(f'{source}: the key "{key}" belongs {place}.')
