"""From a job to its `FitSpec`: read the data, bind the model, and fingerprint the two."""

import hashlib
import json
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from plhpc.data.prepare import Prepared
from plhpc.data.prepare import prepare as prepare_data
from plhpc.design import LazyLabels
from plhpc.estimation.covariance import count_clusters
from plhpc.estimation.resampling import noise_notes
from plhpc.estimation.support import measure_support
from plhpc.fitting.automatic import settle_combine
from plhpc.fitting.tiling import choose_tiling
from plhpc.job import Job
from plhpc.models.base import Model, resolve
from plhpc.result.marginal.requested import check_requests
from plhpc.store.directory import VERSION_SETTING, Fingerprint, flattened
from plhpc.store.spec import FitSpec, Partition
from plhpc.store.versions import versions


@dataclass(frozen=True)
class PreparedFit:
    """A job whose input has passed every check."""

    spec: FitSpec
    model: Model
    prepared: Prepared

    def fingerprint(self) -> Fingerprint:
        """What decides the numbers. Paths, the order of rows, tests and clusters do not."""
        spec = self.spec
        settings = {
            VERSION_SETTING: spec.versions["plhpc"],
            "subject": spec.subject,
            "time": spec.layout.time,
            "the list of outcomes": list(spec.layout.responses),
            **flattened("", self.prepared.shaping),
            **flattened("model.", spec.model),
            **flattened("fit.", spec.options.model_dump(mode="json")),
        }
        members = hashlib.sha256()
        for partition in range(len(spec.partitions)):
            members.update(json.dumps(self.prepared.subject_ids(partition)).encode())
        contents = dict(self.prepared.fingerprint)
        names = json.dumps([parameter.name for parameter in spec.parameters]).encode()
        totals = {
            "their rows": contents.pop("rows"),
            "their partitions": members.hexdigest(),
            "the parameters that they give, or their order": hashlib.sha256(names).hexdigest(),
        }
        return Fingerprint(settings, contents, totals)


def prepare(job: Job, scratch: Path) -> PreparedFit:
    """Check a job against its data. A large table spills into `scratch`, which is then made."""
    prepared = prepare_data(job.data, job.reading, job.model.requests(), job.fit, scratch)
    samples = (
        (prepared.sample(m), LazyLabels(partial(prepared.subject_ids, m)))
        for m in range(len(prepared.sizes))
    )
    with prepared.losses.explaining():
        layout, notes = job.model.check_data(prepared.layout, samples)
    model = job.model.bind(layout, job.fit)
    for test in job.tests:
        test.matrix(model.parameters)
    clusters, count = count_clusters(prepared.clusters), len(prepared.sizes)
    options = resolve(job.fit, model, clusters or layout.subjects)
    options, pooling = settle_combine(
        options, lambda: map(prepared.sample, range(count)), count, layout
    )
    notes = (*notes, *pooling, *noise_notes(options, clusters or layout.subjects))
    support = measure_support(
        model.parameters,
        layout,
        options,
        prepared.sizes,
        prepared.sample,
        prepared.clusters,
        job.model.threshold_sign,
    )
    spec = FitSpec(
        title=model.title,
        equations=model.equations,
        parameters=model.parameters,
        components=model.components,
        is_likelihood=model.is_likelihood,
        model=job.model.model_dump(mode="json"),
        options=options,
        source=str(job.data) if isinstance(job.data, Path) else None,
        subject=job.reading.subject_name,
        layout=layout,
        partitions=tuple(map(Partition, prepared.labels, prepared.sizes, prepared.rows)),
        notes=(*prepared.notes, *notes),
        summary=prepared.summary,
        recipe=prepared.recipe,
        fingerprint={},
        tests=job.tests,
        estimands=job.estimands,
        versions=versions(),
        clusters=clusters,
        support=support,
    )
    check_requests(spec, prepared.sample)
    return PreparedFit(replace(spec, tiling=choose_tiling(spec, model)), model, prepared)
