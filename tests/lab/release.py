"""The release that every later build must take over from, built from the repository's history."""
import shutil

from .host import BUILD, ROOT, run

COMMIT = "4d4d8ad29a06443582de108f42d3b0bc4fd4a2f8"
SOURCE = BUILD / f"release-{COMMIT[:7]}"
GIT = ("git", "-c", "safe.directory=*", "-C", ROOT)


def is_available():
    """A shallow clone and an unpacked archive lack the commit."""
    return SOURCE.exists() or run(*GIT, "cat-file", "-e", COMMIT, check=False).returncode == 0


def unpack():
    """Under another name at first, so that an interrupted run leaves nothing half done."""
    partial = SOURCE.with_suffix(".partial")
    shutil.rmtree(partial, ignore_errors=True)
    partial.mkdir()
    archive = partial / "source.tar"
    run(*GIT, "archive", "--output", archive, COMMIT)
    run("tar", "-xf", archive, "-C", partial)
    archive.unlink()
    partial.rename(SOURCE)


def build():
    """Returns the build folder. Only the first call takes time."""
    folder = SOURCE / "build"
    if not SOURCE.exists():
        unpack()
    if not (folder / "build.ninja").exists():
        run("meson", "setup", folder, SOURCE, "-Dtests=disabled", "-Debpf=enabled", timeout=300)
    run("ninja", "-C", folder, "mag/daemon/magd", "mag/magctl/magctl", timeout=900)
    return folder
