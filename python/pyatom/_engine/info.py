"""What this build is, and which vector instructions it uses here."""

from typing import Any

from pyatom import _core
from pyatom._base.limits import cores


def build_info() -> dict[str, Any]:
    """Describe the kernel in use.

    Returns
    -------
    dict
        ``version``; ``kernel``, which changes whenever a seed's trajectory does; ``simd``, the
        instruction set in use; ``simd_available``, those that ``PYATOM_SIMD`` may name here;
        ``jit``, whether steps are compiled, which ``PYATOM_JIT=0`` turns off;
        ``optimised``; and ``threads``, the default thread count.
    """
    return {
        "version": _core.VERSION,
        "kernel": _core.KERNEL_VERSION,
        "simd": _core.simd(),
        "simd_available": _core.available_simd(),
        "jit": _core.jit(),
        "optimised": _core.OPTIMISED,
        "threads": cores(),
    }
