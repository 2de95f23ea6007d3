"""Seeded sequences of faults, thrown at the supervisor. PLHPC_FAULT_SEEDS asks for more."""

import os
import random
import re

import pytest

from plhpc.errors import FitError

SEEDS = int(os.environ.get("PLHPC_FAULT_SEEDS", "40"))


def passing_faults(site, chance):
    """Schedule up to eight faults, each of which lasts ten minutes at most."""

    def hit(action):
        return lambda: site.live("R") and action(chance.choice(site.live("R")))

    host = {chance.choice(site.hosts)}
    spells = {
        **dict.fromkeys(("down", "table_full", "loses_replies", "cancel_fails"), True),
        **dict.fromkeys(("bad_hosts", "firewalled", "stalled_hosts"), host),
        **{"submit_limit": chance.randrange(3), "lag": 40, "import_seconds": 200},
        "pending_reason": "Resources",
    }
    blows = [site.suspend, site.end, lambda job: site.end(job, "Q")]
    for fault in chance.sample([*spells, *blows], chance.randint(1, 8)):
        start = chance.choice([0, chance.uniform(0, 900)])
        if fault in blows:
            site.events.append((start, hit(fault)))
        else:
            site.at(start, **{fault: spells[fault]})
            site.at(start + chance.uniform(10, 600), **{fault: getattr(site, fault)})


LASTING_FAULTS = [
    ("down", True, "Unable to contact|cannot connect"),
    ("refusal", "Invalid account", "Invalid account"),
    ("pending_reason", "Can Never Run: BadConstraints", "BadConstraints"),
    ("bad_hosts", {"n1", "n2", "n3", "n4"}, "python: not found"),
    ("firewalled", {"n1", "n2", "n3", "n4"}, "the driver cannot connect"),
]


@pytest.mark.parametrize("seed", range(SEEDS))
def test_any_sequence_of_faults_ends_in_the_result_or_the_true_cause(simulate, caplog, seed):
    chance = random.Random(seed)
    most = chance.randint(1, 6)
    site = simulate(
        scheduler=chance.choice(["slurm", "pbs"]),
        jobs={"min": chance.randint(0, most), "max": most},
        cores=chance.randint(1, 2),
        walltime=chance.choice(["00:10:00", "01:00:00"]),
        tasks=15 * most,
        tick=5,
    )
    passing_faults(site, chance)
    cause = None
    if seed % 4 == 0:
        fault, value, cause = chance.choice(LASTING_FAULTS)
        site.waiting += range(1000, 3000)
        site.tasks += 2000
        site.at(1501, **{fault: value})
    try:
        site.finish(limit=20_000)
        error = ""
    except FitError as stop:
        error = str(stop)

    # PBS cannot be told to avoid a node, so a small run may see no other before it gives up.
    if blamed := re.search(r"anywhere but on (n\d), so that node may be at fault", error):
        assert blamed[1] in site.hosts_that_failed_jobs
        assert site.dialect == "pbs" or site.time > 1501
    else:
        assert re.search(cause, error) if cause else not error

    # Beyond the turns, each job may take one submission and one cancellation. The rest is for the
    # first minute and the last.
    assert len(site.calls) <= site.time / 30 + 2 * len(site.jobs) + 25
    assert len(site.jobs) <= most * (site.time / 400 + 20)
    for job in site.live():
        assert job.id in caplog.text or f"named {job.label}, of unknown id" in caplog.text
