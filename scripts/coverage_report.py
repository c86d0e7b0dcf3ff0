#!/usr/bin/python3
"""Sums gcovr's JSON summary by folder, and fails if protocol logic is not covered well enough."""
import argparse
import dataclasses
import fnmatch
import json
import pathlib
import sys

MINIMUM_PERCENT = 85
# Each folder that matches must reach the minimum, taken together with its subfolders.
REQUIRED = ("mag/session", "mag/anchor/*", "mag/access/*", "dhcp", "ra", "lib/pmip", "lib/gtp",
            "lib/radius")


@dataclasses.dataclass
class Counts:
    """The lines and branches of one folder, and how many of them ran."""

    lines: int = 0
    lines_run: int = 0
    branches: int = 0
    branches_run: int = 0


def sum_by_folder(summary: pathlib.Path) -> dict[str, Counts]:
    """Counts each file in every folder above it. The whole tree is the folder "."."""
    folders: dict[str, Counts] = {}
    for file in json.loads(summary.read_text())["files"]:
        for parent in pathlib.PurePosixPath(file["filename"]).parents:
            counts = folders.setdefault(str(parent), Counts())
            counts.lines += file["line_total"]
            counts.lines_run += file["line_covered"]
            counts.branches += file["branch_total"]
            counts.branches_run += file["branch_covered"]
    return folders


def share(part: int, whole: int) -> str:
    """Rounds down, so that a folder just under the minimum is not shown as reaching it."""
    if whole == 0:
        return "-"
    return f"{1000 * part // whole / 10:.1f} % of {whole:5}"


def print_row(name: str, counts: Counts) -> None:
    lines = share(counts.lines_run, counts.lines)
    branches = share(counts.branches_run, counts.branches)
    print(f"{name:28}{lines:>18}{branches:>20}")


def shortfalls(folders: dict[str, Counts]) -> list[str]:
    """A required folder without counts is one too, so that a rename cannot end the check."""
    found = []
    for pattern in REQUIRED:
        names = [name for name in sorted(folders)
                 if fnmatch.fnmatchcase(name, pattern) and name.count("/") == pattern.count("/")]
        if not names:
            found.append(f"{pattern}: no such folder was measured")
        for name in names:
            counts = folders[name]
            if 100 * counts.lines_run < MINIMUM_PERCENT * counts.lines:
                found.append(f"{name}: under {MINIMUM_PERCENT} % of its lines ran")
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("summary", type=pathlib.Path, help="what gcovr --json-summary wrote")
    folders = sum_by_folder(parser.parse_args().summary)
    total = folders.pop(".", Counts())

    print(f"{'Folder, with subfolders':28}{'Lines':>18}{'Branches':>20}")
    for name in sorted(folders):
        print_row(name, folders[name])
    print_row("In all", total)
    sys.stdout.flush()

    found = shortfalls(folders)
    for shortfall in found:
        print(shortfall, file=sys.stderr)
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
