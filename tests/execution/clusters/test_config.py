import re
from pathlib import Path

import dask.config
import pytest

from plhpc.errors import InputError
from plhpc.execution.clusters import choose_cluster

SHIPPED = sorted((Path(__file__).parents[3] / "cluster_configs").glob("*.toml"))


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_shipped_configs_are_valid_and_so_are_their_commented_lines(path, tmp_path):
    assert choose_cluster(path).worker_memory >= 2**31
    uncommented = tmp_path / path.name
    text = re.sub(r"(?m)^# (\w+ = )", r"\1", path.read_text())
    uncommented.write_text(text.replace("{ min = 1, max = 8 }", "8"))
    assert choose_cluster(uncommented).worker_count == choose_cluster(path).worker_count


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"scheduler": None}, '"scheduler" is missing'),
        ({"scheduler": "SLURM"}, 'Did you mean "slurm"'),
        ({"scheduler": "local", "interface": "lo"}, 'unknown key "interface"'),
        ({"wall_time": "01:00:00"}, 'Did you mean "walltime"'),
        ({"partition": "main"}, '"queue"'),
        ({"cores": None}, '"cores" is missing'),
        ({"cores": 0}, "cores"),
        ({"cores": 32}, "memory is for a whole job"),
        ({"memory": 16}, "with its unit"),
        ({"walltime": "02:00"}, "hours:minutes:seconds"),
        ({"walltime": "00:00:30"}, "at least"),
        ({"jobs": 0}, "from 1 up"),
        ({"jobs": {"min": 3, "max": 2}}, "more than max"),
        ({"jobs": {"max": 2}, "single_allocation": True}, "number of nodes"),
        ({"scheduler": "sge", "single_allocation": True}, "slurm, pbs and torque only"),
        ({"queue": "main\necho hello"}, "cannot go in a job script"),
        ({"account": "my project"}, "cannot go in a job script"),
        ({"interface": "$(hostname)"}, "cannot go in a job script"),
        ({"python": "python\necho"}, "control character"),
        ({"setup": "module load python"}, "list of lines"),
        ({"directives": ["--qos=long\necho hello"]}, "line break"),
        ({"directives": ["#SBATCH --qos=long"]}, "added for you"),
        ({"directives": ["qos=long"]}, "should be an option"),
        ({"directives": ["--job-name=mine"]}, "remove the directive"),
        ({"jobqueue": {"job_mem": "1G\necho hello"}}, "line break"),
        ({"jobqueue": {"protocol": "tcp://"}}, "sets"),
        ({"jobqueue": {"no_such_option": 1}}, "no_such_option"),
        ({"driver": {"setup": []}}, '"setup" belongs at the top'),
        ({"worker_ports": 9000}, "9000-9099"),
        ({"worker_ports": "9001-9000"}, "should be a range"),
        ({"worker_ports": "9000-9001", "cores": 3}, "a port for each"),
        ({"nodes": 4}, 'Did you mean "jobs"'),
        ({"time": "01:00:00", "walltime": None}, r'Did you mean "walltime"\?$'),
        ({"directives": ["--time=10"]}, "set walltime, by which workers retire.$"),
        ({"scheduler": "pbs", "directives": ["-l walltime=0:10:00"]}, "set walltime"),
    ],
)
def test_bad_configs_are_refused_by_name(write_config, keys, message):
    with pytest.raises(InputError, match=message):
        choose_cluster(write_config(**keys))


@pytest.mark.parametrize("value", [4, "slurm", ""])
def test_a_value_that_is_no_cluster_is_refused(value):
    with pytest.raises(InputError, match='"local"'):
        choose_cluster(value)


def test_dasks_configuration_fills_in_what_the_file_leaves_out(write_config, tmp_path):
    site = {
        "queue": "short",
        "account": "site",
        "cores": 4,
        "memory": "8GiB",
        "walltime": "1-12:00:00",
        "job-script-prologue": ["module load python"],
        "job-extra-directives": ["--qos=low"],
        "local-directory": "$TMPDIR",
        "log-directory": str(tmp_path / "dask-logs"),
    }
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in site.items()}):
        backend = choose_cluster(write_config(account="mine", cores=None, memory=None))
        (script,) = backend.job_scripts(tmp_path / "run").values()
    expected = ["-p short", "-A mine", "--cpus-per-task=4", "--mem=8G", "-t 36:00:00", "--qos=low"]
    assert {f"#SBATCH {line}" for line in expected} <= set(script.splitlines())
    assert "\nmodule load python\n" in script
    assert "--local-directory $TMPDIR" in script
    assert [path.name for path in tmp_path.iterdir()] == ["cluster.toml"]


def test_a_bad_value_from_dasks_configuration_is_traced_to_it(write_config):
    with (
        dask.config.set({"jobqueue.slurm.walltime": 43200}),
        pytest.raises(InputError, match="comes from your Dask configuration"),
    ):
        choose_cluster(write_config())


def test_a_missing_scheduler_is_noticed_only_when_it_is_needed(write_config, monkeypatch):
    monkeypatch.setenv("PATH", "")
    backend = choose_cluster(write_config())
    with pytest.raises(InputError, match="sbatch is not on"):
        backend.require_available()
