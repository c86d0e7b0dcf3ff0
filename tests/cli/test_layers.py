"""scripts/check-layers reports each kind of violation, in a small tree that has just that one."""
import subprocess

import pytest

from lab.host import ROOT


def plant(root, path, text):
    (root / path).parent.mkdir(parents=True, exist_ok=True)
    (root / path).write_text(text + "\n")


def report(root):
    result = subprocess.run([ROOT / "scripts/check-layers", "--root", root],
                            capture_output=True, text=True)
    assert result.stderr == ""
    assert result.returncode == (1 if result.stdout else 0)
    return result.stdout.splitlines()


@pytest.mark.parametrize("path, include", [
    ("dhcp/v4/a.c", '"dhcp/v6/b.h"'),
    ("dhcp/a.c", '"lib/base/bytes.h"'),
    ("dhcp/a.c", "<stdio.h>"),
    ("conf/a.h", '"lib/tunnel/flow.h"'),
    ("mag/admit/sockets/a.c", "<ev.h>"),
])
def test_an_include_that_the_table_allows_passes(tmp_path, path, include):
    plant(tmp_path, path, f"#include {include}")
    assert report(tmp_path) == []


@pytest.mark.parametrize("folder, include", [
    ("lib/base", '"conf/mag.h"'),
    ("lib/base", '"lib/base/../../conf/mag.h"'),
    ("conf", '"lib/tunnel/datapath.h"'),
    ("mag/admit", '"mag/admit/sockets/sockets.h"'),
    ("mag/admit", "<ev.h>"),
])
def test_an_include_against_the_table_is_reported(tmp_path, folder, include):
    plant(tmp_path, f"{folder}/a.c", f"\n#include {include}")
    assert report(tmp_path) == [f"{folder}/a.c:2: {folder} may not include {include[1:-1]}"]


def test_a_folder_without_a_row_is_reported(tmp_path):
    plant(tmp_path, "lib/new/a.c", "")
    assert report(tmp_path) == ["lib/new/a.c: its folder has no row in MAY_INCLUDE"]
