import json
import re
import subprocess
import sys

import pytest

from plhpc.execution.clusters import choose_cluster
from plhpc.execution.clusters.submission import Submission

AWKWARD = "it's 100% $(touch made) `touch made`; é"


def directives(script):
    return [line.split(maxsplit=1)[1] for line in script.splitlines() if re.match("#[A-Z]", line)]


def scripts_of(config, directory):
    submission = Submission("fit", config.with_name("job.toml"), directory, choose_cluster(config))
    return submission.job_scripts().values()


@pytest.mark.parametrize(
    ("scheduler", "worker", "driver", "allocation"),
    [
        (
            "pbs",
            "select=1:ncpus=4:mem=16gb",
            "select=1:ncpus=1:mem=4096mb",
            "select=3:ncpus=4:mem=20gb",
        ),
        ("torque", "nodes=1:ppn=4,mem=16gb", "nodes=1:ppn=1,mem=4096mb", "nodes=3:ppn=4,mem=60gb"),
    ],
)
def test_pbs_dialects_ask_in_their_own_syntax(
    write_config, tmp_path, scheduler, worker, driver, allocation
):
    keys = {"scheduler": scheduler, "queue": "q@server", "account": "a", "cores": 4, "jobs": 3}
    keys |= {"memory": "16GiB", "walltime": "2-00:00:00"}
    asked = [
        *scripts_of(write_config(**keys), tmp_path),
        next(iter(scripts_of(write_config(**keys, single_allocation=True), tmp_path))),
    ]
    for script, resources in zip(asked, (driver, worker, allocation), strict=True):
        name, *rest = directives(script)
        assert re.fullmatch(r"-N [a-z][\w-]{,14}", name)
        expected = ["-q q@server", "-A a", f"-l {resources}", "-l walltime=48:00:00", "-j oe"]
        assert rest == expected + (["-l place=scatter"] if "select=3" in resources else [])


@pytest.mark.parametrize(
    ("scheduler", "hosts", "prefix"),
    [
        ("pbs", "a b", ["pbsdsh", "-n", "1", "--"]),
        ("pbs", "a a a b b b", ["pbsdsh", "-n", "3", "--"]),
        ("torque", "a a b b", ["pbsdsh", "-h", "b"]),
    ],
)
def test_pbs_reaches_each_node_once(write_config, tmp_path, monkeypatch, scheduler, hosts, prefix):
    (tmp_path / "nodes").write_text(hosts.replace(" ", "\n"))
    monkeypatch.setenv("PBS_NODEFILE", str(tmp_path / "nodes"))
    system = choose_cluster(write_config(scheduler=scheduler)).config.system
    assert system.node_prefixes(2) == [[], prefix]


@pytest.mark.parametrize("scheduler", ["sge", "lsf", "moab", "oar", "htcondor"])
def test_other_schedulers_pass_through_marked_untested(write_config, tmp_path, scheduler):
    options = {
        "lsf": {"use_stdin": True},
        "htcondor": {"disk": "1GB"},
        "oar": {"memory_per_core_property_name": "memcore"},
    }.get(scheduler)
    backend = choose_cluster(write_config(scheduler=scheduler, jobqueue=options))
    (script,) = backend.job_scripts(tmp_path).values()
    assert "-m plhpc.execution.clusters.worker" in script
    assert "untested" in backend.description


def test_grid_engine_is_asked_for_slots_and_memory_unless_the_directives_do(write_config, tmp_path):
    def header(**keys):
        config = write_config(scheduler="sge", cores=4, memory="8GiB", **keys)
        (script,) = choose_cluster(config).job_scripts(tmp_path).values()
        return re.findall(r"(?m)^#\$ (-pe .*|.*mem.*)", script)

    assert header() == ["-l mem_free=2048M", "-pe smp 4"]
    assert header(directives=(own := ["-pe omp 4", "-l h_vmem=3G"])) == own


def test_workers_get_their_ports_and_the_whole_connect_timeout(write_config, tmp_path):
    config = write_config(worker_ports="9000-9099", connect_timeout=900)
    (script,) = choose_cluster(config).job_scripts(tmp_path).values()
    assert "--worker-port 9000:9099" in script
    assert re.findall(r"--death-timeout (\d+)", script) == ["900"]


def test_lifetimes_are_staggered_and_end_well_before_the_walltime(write_config, tmp_path):
    scripts = choose_cluster(write_config(walltime="01:00:00")).scripts(tmp_path)
    texts = [scripts.worker_job(f"worker-{number}").job_script() for number in range(1, 21)]
    lifetimes = {int(re.search(r"--lifetime (\d+)s", text)[1]) for text in texts}
    assert len(lifetimes) == 20
    assert 2880 <= min(lifetimes) < max(lifetimes) <= 3240


@pytest.fixture
def awkward_run(tmp_path, write_config):
    """Scripts for awkward paths, whose "Python" prints the arguments that it is given."""
    directory = tmp_path / AWKWARD
    (directory / "logs").mkdir(parents=True)
    python = directory / "python"
    python.write_text(f"#!{sys.executable}\nimport json, sys; print(json.dumps(sys.argv[1:]))")
    python.chmod(0o700)
    config = write_config(python=f"{AWKWARD}/python")
    for path in (tmp_path / "job.toml", directory / "logs" / "submitted"):
        path.write_text("a job")
    driver, worker = scripts_of(config, directory)
    (directory / "logs" / "submitted").rename(directory / "logs" / "driver-1.toml")

    def run(name):
        script = {"driver-1": driver, "worker-1": worker}[name]
        subprocess.run(["bash", "-c", script], cwd=tmp_path, check=False)
        return (directory / "logs" / f"{name}.log").read_text().splitlines()[1]

    return directory, run


def test_paths_stay_text_in_job_scripts(awkward_run, tmp_path):
    directory, run = awkward_run
    assert json.loads(run("driver-1"))[2:6] == [
        *("fit", str(tmp_path / "job.toml")),
        *("--out", str(directory)),
    ]
    assert json.loads(run("worker-1"))[2].startswith(f"{directory}/logs/")
    assert not list(tmp_path.rglob("made"))


def test_a_job_file_edited_while_it_waits_is_not_run(awkward_run, tmp_path):
    _, run = awkward_run
    (tmp_path / "job.toml").write_text("another job")
    assert "changed after it was submitted" in run("driver-1")
