"""Each test gives a parser seeded, malformed input, and accepts a result or one of our errors.

With HYPOTHESIS_PROFILE=thorough there are twenty times as many cases, from a fresh seed.
"""

import faulthandler
import os
import random
import sys
import warnings

import pytest

from subsetry.errors import SubsetryWarning

THOROUGH = os.environ.get("HYPOTHESIS_PROFILE") == "thorough"
# A case takes milliseconds. Compiled code that hangs can only be stopped with its process.
_HANG_SECONDS = 120


@pytest.fixture
def cases(tmp_path, monkeypatch):
    """Yields a generator for each of a number of cases. A failure's output ends with its seed."""
    monkeypatch.chdir(tmp_path)
    first = random.SystemRandom().randrange(10**9) if THOROUGH else 0

    def generators(count):
        for seed in range(first, first + count * (20 if THOROUGH else 1)):
            print(f"seed {seed}")
            faulthandler.dump_traceback_later(_HANG_SECONDS, exit=True, file=sys.__stderr__)
            yield random.Random(seed)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SubsetryWarning)
        yield generators
    faulthandler.cancel_dump_traceback_later()
