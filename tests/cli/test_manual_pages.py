"""The manual pages are current, well formed and packaged."""
import fnmatch
import re
import shutil

import pytest

from lab.host import ROOT, program, run

PAGES = sorted((ROOT / "docs/man").iterdir())
DAEMONS = ["magd", "lma-stub"]


def rendered(page):
    if not shutil.which("groff"):
        pytest.skip("groff is not installed")
    return run("groff", "-man", "-ww", "-Tutf8", "-P-cbou", page)


@pytest.mark.parametrize("name", DAEMONS)
def test_the_page_of_a_configuration_is_the_schemas(name):
    assert run(program(name), "--manual").stdout == (ROOT / f"docs/man/{name}.yaml.5").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_renders_without_warnings_or_markdown(page):
    done = rendered(page)
    assert done.stderr == "" and "SEE ALSO" in done.stdout
    assert re.findall(r"`|\]\(", done.stdout) == []


@pytest.mark.parametrize("name", DAEMONS)
def test_the_example_loads_as_it_is_shown(name, tmp_path):
    text = rendered(ROOT / f"docs/man/{name}.yaml.5").stdout
    (tmp_path / "example.yaml").write_text(text.split("EXAMPLE\n")[1].split("DESCRIPTION")[0])
    assert run(program(name), "--check", "-c", tmp_path / "example.yaml").stdout.endswith(": ok\n")


@pytest.mark.parametrize("name", DAEMONS)
def test_the_page_has_the_keys_of_the_reference(name):
    keys = re.findall(r"^\| `(\w+)`", run(program(name), "--reference").stdout, re.MULTILINE)
    entries = re.findall(r"^\.TP\n\\fB(\w+)", run(program(name), "--manual").stdout, re.MULTILINE)
    assert "log_level" in keys and entries == keys


@pytest.mark.parametrize("name, page", [("magd", "magd.8"), ("lma-stub", "lma-stub.8"),
                                        ("magctl", "magctl.1"), ("magd-load", "magd-load.8"),
                                        ("magd-mme", "magd-mme.8")])
def test_a_programs_page_has_every_option(name, page):
    options = set(re.findall(r"--[a-z][a-z0-9-]+", run(program(name), "--help").stdout))
    text = (ROOT / "docs/man" / page).read_text().replace("\\-", "-")
    assert len(options) > 5 and [option for option in options if option not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_is_installed_and_in_one_package(page):
    assert f"'man/{page.name}'" in (ROOT / "docs/meson.build").read_text()
    path = f"usr/share/man/man{page.suffix[1:]}/{page.name}"
    patterns = [line for file in (ROOT / "debian").glob("*.install")
                for line in file.read_text().split()]
    assert sum(fnmatch.fnmatch(path, pattern) for pattern in patterns) == 1
