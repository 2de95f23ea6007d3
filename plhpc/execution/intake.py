"""From a job to its study: read the data, bind the model, and fingerprint the two."""

import hashlib
import json
import platform
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path

from plhpc.data import Prepared, prepare
from plhpc.estimation.resampling import noise_notes
from plhpc.execution.direct import resolve
from plhpc.job import Job
from plhpc.models.seam import Model
from plhpc.store.directory import Fingerprint, flattened
from plhpc.store.study import Partition, Study


@dataclass(frozen=True)
class Intake:
    """A job whose input has passed every check."""

    study: Study
    model: Model
    prepared: Prepared

    def fingerprint(self) -> Fingerprint:
        """What decides the numbers. Paths, the order of rows, tests and clusters do not."""
        study = self.study
        settings = {
            "the version of plhpc": study.versions["plhpc"],
            "subject": study.subject,
            "time": study.layout.time,
            "the list of outcomes": list(study.layout.responses),
            **flattened("model.", study.model),
            **flattened("fit.", study.options.model_dump(mode="json")),
        }
        members = hashlib.sha256()
        for partition in range(len(study.partitions)):
            members.update(json.dumps(self.prepared.subject_ids(partition)).encode())
        contents = dict(study.fingerprint)
        names = json.dumps([parameter.name for parameter in study.parameters]).encode()
        totals = {
            "their rows": contents.pop("rows"),
            "their partitions": members.hexdigest(),
            "the parameters that they give, or their order": hashlib.sha256(names).hexdigest(),
        }
        return Fingerprint(settings, contents, totals)


def take_in(job: Job, scratch: Path) -> Intake:
    """Check a job against its data. A large table spills into `scratch`, which is then made."""
    prepared = prepare(job.data, job.reading, job.model.requests(), job.fit, scratch)
    samples = ((prepared.sample(m), prepared.subject_ids(m)) for m in range(len(prepared.sizes)))
    layout, notes = job.model.survey(prepared.layout, samples)
    model = job.model.bind(layout, job.fit)
    for test in job.tests:
        test.matrix(model.parameters)
    options = resolve(job.fit, model, layout.subjects)
    study = Study(
        title=model.title,
        equations=model.equations,
        parameters=model.parameters,
        components=model.components,
        is_likelihood=model.is_likelihood,
        model=job.model.model_dump(mode="json"),
        options=options,
        source=str(job.data) if isinstance(job.data, Path) else None,
        subject=job.reading.subject,
        layout=layout,
        partitions=tuple(map(Partition, prepared.labels, prepared.sizes, prepared.rows)),
        notes=(*prepared.notes, *notes, *noise_notes(options, layout.subjects)),
        summary=prepared.summary,
        recipe=prepared.recipe,
        fingerprint=prepared.fingerprint,
        tests=job.tests,
        versions=versions(),
    )
    return Intake(study, model, prepared)


@cache
def versions() -> dict[str, str]:
    libraries = ("plhpc", "numpy", "scipy", "numba", "pandas", "formulaic", "dask", "zarr")
    return {name: version(name) for name in libraries} | {"python": platform.python_version()}
