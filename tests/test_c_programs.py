"""Runs the cmocka programs, as shipped and under the sanitizers."""
import pytest

from lab.host import BUILD, ROOT, SANITIZED_BUILD, run

UNIT_TESTS = [f"unit/test-{path.stem}" for path in sorted((ROOT / "tests/unit").glob("*.c"))]
ROOTLESS = [*UNIT_TESTS, "simulation/test-simulation"]
NEEDS_ROOT = ["bpf/test-bpf", "bpf/test-bpf-gtp", "bpf/test-gtp-flows"]
EXIT_SKIPPED = 77


def check_passes(program):
    done = run(program, check=False, timeout=1200)
    if done.returncode == EXIT_SKIPPED:
        pytest.skip(done.stdout)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "[  PASSED  ]" in done.stderr, done.stdout + done.stderr


@pytest.mark.parametrize("name", [
    *(pytest.param(name, marks=pytest.mark.same_as_meson) for name in ROOTLESS), *NEEDS_ROOT])
def test_a_program_as_shipped(name):
    check_passes(BUILD / "tests" / name)


@pytest.mark.parametrize("name", ROOTLESS + NEEDS_ROOT)
def test_a_program_under_the_sanitizers(name):
    check_passes(SANITIZED_BUILD / "tests" / name)
