"""Is "optimal" true? Awkward data, crossed with the options, against an independent oracle.

A problem follows from its number alone, so `check(number)` repeats any fault.
"""

import multiprocessing
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from accuracy.exactness.checks import Verdict, check
from accuracy.study import Options, Report, format_table

_QUICK_PROBLEMS, _USUAL_PROBLEMS = 4_000, 30_000
# Fewer would not repay the start of the processes.
_FEWEST_FOR_PROCESSES = 1_000
_CHUNK = 100
_MOST_FAULTS_SHOWN = 20


def _verdicts(count: int) -> list[Verdict]:
    if count < _FEWEST_FOR_PROCESSES:
        return [check(number) for number in range(count)]
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(check, range(count), chunksize=_CHUNK))


def run(options: Options) -> Report:
    """Check the first `options.problems` problems. The floor is that none is wrong."""
    verdicts = _verdicts(
        options.problems or (_QUICK_PROBLEMS if options.quick else _USUAL_PROBLEMS)
    )
    totals: dict[str, Counter[str]] = {}
    for verdict in verdicts:
        counts = {"problems": 1, "models": verdict.models, "refused": int(verdict.refused)}
        counts["certified"] = int(verdict.certified)
        totals.setdefault(verdict.family, Counter()).update(counts, wrong=int(bool(verdict.fault)))
    keys = ("problems", "models", "refused", "certified", "wrong")
    records = [
        {"data": name, **{key: row[key] for key in keys}} for name, row in sorted(totals.items())
    ]
    rows = [[name, *(f"{row[key]:,}" for key in keys)] for name, row in sorted(totals.items())]
    every = ["all", *(f"{sum(row[key] for row in totals.values()):,}" for key in keys)]
    table = format_table(["data", *keys], rows, [every])
    faults = [
        f"exactness problem {n} ({v.family}): {v.fault}" for n, v in enumerate(verdicts) if v.fault
    ]
    return Report(
        f"Searches against an exact oracle\n\n{table}", records, faults[:_MOST_FAULTS_SHOWN]
    )
