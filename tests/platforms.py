"""What some systems cannot test, and why."""

import os
import platform
import sys

import pytest

WINDOWS = os.name == "nt"
AS_RECORDED = (sys.platform, platform.machine()) == ("linux", "x86_64")
NO_SIGNALS = "Windows cannot fork, and its os.kill ends a process whatever the signal"

sends_signals = pytest.mark.skipif(WINDOWS, reason=NO_SIGNALS)
changes_a_mapped_file = pytest.mark.skipif(WINDOWS, reason="Windows locks a file that is mapped")
# These still run, so that the report says whether they pass. Rust's tests hold the kernel's bits.
recorded_bits = pytest.mark.xfail(
    not AS_RECORDED,
    reason="recorded on Linux on x86-64: another libm or BLAS may round a state's set-up otherwise",
    raises=AssertionError,
    strict=False,
)


class WithoutPySCF:
    """The last place where Python looks for a module. It skips whatever imports PySCF."""

    @staticmethod
    def find_spec(name, *_):
        if name == "pyscf":
            pytest.skip("PySCF has no wheel for Windows", allow_module_level=True)
