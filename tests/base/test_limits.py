"""The cores and the memory that pyatom takes for its own."""

import os
import re

import psutil
import pytest
from helpers import python

import pyatom


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="only Linux sets an affinity")
def test_the_default_threads_follow_the_affinity():
    script = "import os, pyatom; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])\n"
    assert python(script + "print(pyatom.build_info()['threads'])").stdout.strip() == "1"
    assert 1 <= pyatom.build_info()["threads"] <= len(os.sched_getaffinity(0))


def test_a_refusal_names_no_more_memory_than_the_machine_has():
    with pytest.raises(ValueError, match="half of this machine's") as refusal:
        pyatom.state("1s").sample(10**13)
    number, unit = re.search(r"machine's ([\d,.]+) (\w+)", str(refusal.value)).groups()
    named = float(number.replace(",", "")) * {"MB": 1e6, "GB": 1e9, "TB": 1e12}[unit]
    assert psutil.Process().memory_info().rss < named < 1.05 * psutil.virtual_memory().total
