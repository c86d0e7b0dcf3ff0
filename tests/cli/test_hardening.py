"""The hardening flags reach the programs that ship."""
import os
import re

import pytest

from lab.host import program, run


@pytest.mark.parametrize("name", ["magd", "magctl", "lma-stub"])
def test_a_program_is_hardened(name):
    elf = run("readelf", "--wide", "--segments", "--dynamic", "--dyn-syms", program(name)).stdout
    assert re.search(r"FLAGS_1.* NOW PIE", elf)
    assert "GNU_RELRO" in elf
    assert re.search(r"GNU_STACK.* RW  ", elf)
    assert "TEXTREL" not in elf
    assert "__stack_chk_fail" in elf


@pytest.mark.skipif(os.environ.get("MAGD_FORTIFIED") == "false",
                    reason="a build with sanitizers or without optimisation is not fortified")
@pytest.mark.parametrize("name", ["magd", "magctl", "lma-stub"])
def test_a_program_is_fortified(name):
    symbols = run("readelf", "--wide", "--dyn-syms", program(name)).stdout
    assert re.search(r"__\w*printf_chk", symbols)
