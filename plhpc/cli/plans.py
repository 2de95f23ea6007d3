"""What `--dry-run` prints. Nothing here writes or starts anything."""

from collections.abc import Mapping
from pathlib import Path

from plhpc.cli.streams import note, width

_SCENARIOS_LISTED = 50


def check_job(path: Path, out: Path, cluster: str | None) -> tuple[str, bool]:
    """The plan in words, and whether the run is open to its group."""
    from plhpc.api import plan_job
    from plhpc.job import read_job
    from plhpc.tables.display import counted, duration, storage
    from plhpc.tables.terminal import labelled_lines

    job = read_job(path)
    plan = plan_job(job, out=out, cluster=cluster)
    for sentence in plan.notes:
        note(sentence)
    parts = f"{counted(plan.partitions, 'partition')} x {counted(plan.components, 'component')}"
    if plan.bundle > 1:
        parts += f", in tasks of {plan.bundle:,}"
    facts = {
        "Data": f"{counted(plan.subjects, 'subject')}, {counted(plan.rows, 'row')}",
        "Parameters": f"{plan.parameters:,}",
        "Subfits": f"{plan.subfits:,} ({parts})",
        **({"Resamples": f"{plan.resamples:,}"} if plan.resamples else {}),
        "Work": f"roughly {duration(plan.core_seconds)} on one core",
        "Runs on": plan.backend.description if plan.backend else "this process",
        "Memory": f"about {storage(plan.task_bytes)} a worker",
        "Output": f"{out}, about {storage(plan.disk_bytes)} in {counted(plan.files, 'file')}",
    }
    return labelled_lines(facts, width()), job.shared


def check_sweep(
    path: Path, out: Path, cluster: str | None, replicates: int | None = None
) -> tuple[str, bool]:
    """Give a sweep's plan in words, and whether the run is open to its group."""
    from plhpc.execution.clusters import choose_if_given
    from plhpc.sweeps.record import spell_point
    from plhpc.sweeps.running import plan_sweep
    from plhpc.sweeps.spec import read_sweep
    from plhpc.sweeps.trial import timed_seconds
    from plhpc.tables.display import counted, duration, storage
    from plhpc.tables.terminal import labelled_lines

    study = read_sweep(path, replicates)
    plan = plan_sweep(study, out, choose_if_given(cluster))
    scenarios, batches, seconds = study.scenarios, len(plan.batches), timed_seconds(plan)
    facts = {
        "Scenarios": f"{len(scenarios):,}, of {counted(study.header.replicates, 'replicate')} each",
        "Fits": f"{plan.fits:,}"
        + f", of which {plan.finished:,} are finished" * bool(plan.finished),
        "Work": f"roughly {duration(seconds)} on one core, in {counted(batches, 'task')}",
        "Runs on": plan.backend.description if plan.backend else "this process",
        "Memory": f"about {storage(plan.task_bytes)} a worker",
        "Output": str(out),
    }
    if study.is_search:
        facts["Search"] = "this is the first round; later ones add sizes until the power is reached"
    for number, scenario in enumerate(scenarios[:_SCENARIOS_LISTED], 1):
        if scenario.point:
            facts[f"Scenario {number}"] = spell_point(scenario.point)
    if len(scenarios) > _SCENARIOS_LISTED:
        facts["And"] = f"{len(scenarios) - _SCENARIOS_LISTED:,} more"
    return labelled_lines(facts, width()), study.header.shared


def describe_scripts(scripts: Mapping[str, str]) -> str:
    """Give the job scripts as text to print after a plan."""
    return "".join(f"\n\n{title}:\n\n{script.rstrip()}" for title, script in scripts.items())


def describe_workers(cluster: str | None, out: Path) -> str:
    """The scripts of the workers' jobs, if the cluster has a queue."""
    from plhpc.execution.clusters import choose_if_given

    backend = choose_if_given(cluster)
    return describe_scripts(backend.job_scripts(out) if backend else {})
