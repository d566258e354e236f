"""The commands in the docs run, and the output that the README shows is real."""

import re
import shlex
import shutil
import subprocess
import sys

import pytest
from support import ENVIRONMENT, ROOT, SAMPLE, rpc

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)


@pytest.fixture(autouse=True)
def _checkout():
    shutil.copytree(SAMPLE, "sample_data")
    shutil.copytree(ROOT / "examples", "examples")


def shell(script, folder="."):
    done = subprocess.run(
        ["bash", "-ec", script], cwd=folder, env=ENVIRONMENT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_commands_of_the_guide():
    lines = "".join(blocks("docs/guide.md", "sh")).replace("\\\n", "").splitlines()
    commands = [shlex.split(line) for line in lines]
    assert {command[0] for command in commands} == {"rpc"}
    assert "planted_1" in "".join(rpc(*command[1:]).out for command in commands)


def test_the_commands_of_the_recipes():
    assert "planted_1" in shell("".join(blocks("docs/recipes.md", "sh")), "examples")


def test_python_example():
    (code,) = blocks("docs/guide.md", "python")
    printed = subprocess.check_output([sys.executable, "-c", code], env=ENVIRONMENT, text=True)
    assert "planted_1" in printed
    assert "'V2'" in printed


def test_the_readme_shows_real_output():
    (session,) = blocks("README.md", "console")
    command, header, *rows = session.splitlines()
    table = rpc(*command.split()[2:]).table[header.split()]
    expected = [
        [f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row]
        for row in table.itertuples(False)
    ]
    assert [row.split() for row in rows if row[:4].strip().isdigit()] == expected


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor


def test_the_worked_examples_find_what_the_guide_says():
    def found(command):
        return set(rpc(*command.split(), "--fdr", 0.05).table.variable)

    marginal = "--transform tmm --method marginal"
    bulk = f"screen sample_data/counts.csv --pheno sample_data/samples.csv -r tissue {marginal}"
    changed = {f"{way}_{number}" for way in ("up", "down") for number in range(1, 11)}
    assert len(found(f"{bulk} --subject patient") & changed) == 19
    assert len(found(bulk) & changed) == 6

    cells = f"screen sample_data/cells.h5ad -r disease {marginal}"
    assert found(f"{cells} --subject donor") == {"raised_1", "raised_2", "raised_3", "gene_144"}
    assert len(found(cells.replace("tmm", "logcpm"))) == 3 + 19
    markers = rpc(*cells.replace("disease", "cell_type").split(), "--subject=donor", "-k3").table
    assert all(x.variable.startswith(f"{x.response[10:]}_marker") for x in markers.itertuples())

    partners = rpc("network", "sample_data/pathways.csv", "-r", "repair_1", "-k", 5).table
    assert set(partners.partner) == {f"repair_{number}" for number in range(2, 7)}

    study = "sample_data/genotypes.bed --pheno sample_data/genotypes.pheno -r LDL --covariate sex"
    assert len(found(f"screen {study} --method lmm")) == 9
    assert list(rpc("refine", *study.split()).table.variable[:2]) == ["causal_1", "causal_2"]


def test_the_comparison_with_r():
    probe = "Rscript -e 'library(edgeR); library(glmnet)'"
    if subprocess.run(probe, shell=True, capture_output=True).returncode:
        pytest.skip("needs R, with edgeR and glmnet")
    assert shell("Rscript examples/compare_with_r.R").count("largest difference") == 4
