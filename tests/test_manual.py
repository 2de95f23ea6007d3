"""The manual's examples run, its links lead somewhere, and every example job fits."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from click.testing import CliRunner

import plhpc
from plhpc.cli import main
from plhpc.job import keywords
from plhpc.models import KINDS
from plhpc.models.mixed.spec import OutcomeSpec

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

pytestmark = pytest.mark.filterwarnings("ignore::plhpc.PlhpcWarning")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def pages_with(language):
    chosen = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", chosen, ids=[page.name for page in chosen])


def succeeds(*arguments):
    outcome = CliRunner().invoke(main, [str(argument) for argument in arguments])
    assert outcome.exit_code == 0, outcome.output
    return outcome.stdout


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    succeeds("init", folder)
    plhpc.run(folder / "jobs" / "liver.toml", out=folder / "runs" / "liver")
    return folder


@pytest.fixture
def as_a_reader(examples, tmp_path, monkeypatch):
    """In a folder made by `plhpc init`, after the main job."""
    monkeypatch.chdir(shutil.copytree(examples, tmp_path / "study"))


@pages_with("python")
@pytest.mark.usefixtures("as_a_reader")
def test_python_examples_run_in_order(page):
    namespace = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), namespace)


@pages_with("r")
@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
@pytest.mark.usefixtures("as_a_reader")
def test_r_examples_run_in_order(page):
    Path("page.R").write_text("".join(blocks(page, "r")))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "RETICULATE_PYTHON": sys.executable}
    done = subprocess.run(["Rscript", "page.R"], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pages_with("toml")
@pytest.mark.usefixtures("as_a_reader")
def test_toml_examples_parse_and_whole_ones_are_accepted(page):
    for block in blocks(page, "toml"):
        table, path = tomllib.loads(block), Path("jobs", "example.toml")
        path.write_text(block)
        if "model" in table and Path("jobs", table.get("data", "")).is_file():
            succeeds("fit", path, "--dry-run")
        elif {"population", "model", "truth"} <= set(table):
            succeeds("sweep", path, "--dry-run")


@pytest.mark.usefixtures("as_a_reader")
def test_the_tutorials_commands_run():
    for line in "".join(blocks(ROOT / "docs" / "tutorials" / "first-fit.md", "sh")).splitlines():
        assert succeeds(*shlex.split(line)[1:])


@pytest.mark.usefixtures("as_a_reader")
def test_the_readme_shows_real_output():
    printed = succeeds("fit", "jobs/liver.toml").splitlines()
    shown = blocks(ROOT / "README.md", "text")[0].splitlines()
    assert [line for line in shown if line.strip() != "..." and line not in printed] == []


def test_the_readme_shows_the_real_job():
    shown = blocks(ROOT / "README.md", "toml")[0]
    assert tomllib.loads(shown) == tomllib.loads((ROOT / "jobs" / "liver.toml").read_text())


def test_the_api_page_has_every_public_name():
    page = (ROOT / "docs" / "reference" / "api.md").read_text()
    assert set(re.findall(r"^::: plhpc\.(\w+)", page, re.MULTILINE)) == set(plhpc.__all__)


@pytest.mark.parametrize(
    ("page", "keys"),
    [
        ("jobs.md", {key.name for key in keywords()}),
        ("models.md", {k for spec in (OutcomeSpec, *KINDS.values()) for k in spec.model_fields}),
    ],
)
def test_the_reference_has_every_key(page, keys):
    text = (ROOT / "docs" / "reference" / page).read_text()
    assert keys - set(re.findall(r"`\[*(\w+)\]*`", text)) == set()


@pytest.mark.parametrize("job", sorted((ROOT / "jobs").glob("*.toml")), ids=lambda job: job.name)
def test_example_jobs_fit(job):
    assert set(plhpc.run(job).subfits.status) == {"converged"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
