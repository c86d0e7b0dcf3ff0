"""The manual points at things that exist."""
import re

import pytest

from lab import manual
from lab.host import BUILD, ROOT, run


def test_each_test_on_the_conformance_page_exists():
    code = "".join(file.read_text() for file in (ROOT / "tests").glob("*/*.[cp]*"))
    known = set(re.findall(r"^(?:def test_|TEST\()(\w+)", code, re.MULTILINE))
    named = set(re.findall(r"`(\w+_[a-z]\w*)`", (ROOT / "docs/conformance.md").read_text()))
    assert len(named) > 30
    assert named - known == set()


def test_the_state_table_is_the_codes_own():
    table = run(BUILD / "tests/unit/test-fsm", "--table").stdout
    assert "| START |" in table
    assert f"\n\n{table}\n" in (ROOT / "docs/architecture.md").read_text()


def test_each_link_resolves():
    assert manual.broken_links(ROOT) == []


def test_each_source_path_exists():
    assert manual.missing_paths(ROOT) == []


@pytest.mark.same_as_meson
def test_every_page_is_installed_and_its_links_resolve_there(tmp_path):
    # Installing from the user's build folder would overwrite its record for `ninja uninstall`.
    build = tmp_path / "build"
    run("meson", "setup", build, ROOT, "--prefix=/usr", "-Dtests=disabled", timeout=300)
    run("meson", "install", "-C", build, "--no-rebuild", "--tags=doc", "--destdir", tmp_path)
    installed = tmp_path / "usr/share/doc/magd"
    assert manual.pages(installed) == manual.pages(ROOT)
    assert manual.broken_links(installed) == []


def test_the_link_check_tells_broken_links_from_good_ones(tmp_path):
    good = ["docs", "docs/a.md", "docs/a.md#the-pdn-gws-key", "docs/a.md#twice-1", "#top",
            "https://example.net/b.md"]
    broken = ["b.md", "docs/a.md#top", "docs/a.md#twice-2", "docs/a.md#comment", "#twice", ".."]
    (tmp_path / "docs").mkdir()
    (tmp_path / "docs/a.md").write_text(
        "# The PDN-GW's `key`\n## Twice\n## Twice\n```sh\n# comment\n```\n[up]: ../gone.md\n")
    (tmp_path / "README.md").write_text(
        "# Top\n`[code](b.md)`\n" + "".join(f"[text]({link})\n" for link in good + broken))
    assert manual.broken_links(tmp_path) == [
        *(f"README.md: {link}" for link in broken), "docs/a.md: ../gone.md"]


def test_the_path_check_tells_missing_paths_from_present_ones(tmp_path):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib/a.c").touch()
    (tmp_path / "README.md").write_text(
        "`lib/` `lib/*.c` `lib/<name>.c` `/var/lib/magd` `build/lib/x` `lib/a.{c,h}` `mag/*`\n"
        "```sh\n./scripts/gone lib/a.c\n```\n")
    assert manual.missing_paths(tmp_path) == [
        "README.md: scripts/gone", "README.md: lib/a.h", "README.md: mag/*"]
