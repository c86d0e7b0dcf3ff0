"""scripts/check-layers reports each kind of violation, in a small tree that has just that one."""
import json
import subprocess

import pytest

from lab.host import ROOT


def plant(root, path, text):
    (root / path).parent.mkdir(parents=True, exist_ok=True)
    (root / path).write_text(text + "\n")


def report(root, *options):
    result = subprocess.run([ROOT / "scripts/check-layers", "--root", root, *options],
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


def report_on_call(root, caller, callee):
    """Builds two files of lib/tunnel, of which one calls the other."""
    sources = {caller: "void target(void); void origin(void) { target(); }",
               callee: "void target(void) {}"}
    commands = []
    for name, text in sources.items():
        path = f"lib/tunnel/{name}"
        plant(root, path, text)
        subprocess.run(["cc", "-c", path, "-o", f"{path}.o"], cwd=root, check=True)
        commands.append({"directory": str(root), "file": path, "output": f"{path}.o"})
    plant(root, "compile_commands.json", json.dumps(commands))
    return report(root, "--build", root)


def test_a_call_downwards_passes(tmp_path):
    assert report_on_call(tmp_path, "flows.c", "hops.c") == []


@pytest.mark.parametrize("caller, callee", [("hops.c", "flows.c"), ("reader.c", "fault.c")])
def test_a_call_upwards_or_within_a_layer_is_reported(tmp_path, caller, callee):
    assert report_on_call(tmp_path, caller, callee) == [
        f"lib/tunnel/{caller}: uses target of {callee}, which is not below it"]


def test_a_file_without_a_layer_is_reported(tmp_path):
    assert report_on_call(tmp_path, "flows.c", "new.c") == [
        "lib/tunnel/new.c: it has no layer in CALL_LAYERS"]


def test_a_build_that_lacks_the_folder_does_not_pass(tmp_path):
    plant(tmp_path, "compile_commands.json", "[]")
    assert report(tmp_path, "--build", tmp_path) == ["lib/tunnel: the build has none of its files"]
