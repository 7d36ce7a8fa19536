"""The sections that time subsetry against itself: what each option costs or saves."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from statistics import geometric_mean

import subsetry as ss
from benchmarks import agreement
from benchmarks.problems import STANDARD, problem
from benchmarks.report import Report
from benchmarks.settings import LONG_SEARCHES, Settings
from benchmarks.timing import Timed, interleave, search
from subsetry._least_squares.reduced_data import ReducedData, Subset


def threads(settings: Settings, report: Report) -> None:
    """Two threads against one."""
    speedups = []
    for case in settings.problems(LONG_SEARCHES):
        one, two = search(case, threads=1), search(case, threads=2)
        interleave(one, two)
        speedup = one.seconds / two.seconds
        report.row(
            problem=case.name,
            one_s=one.seconds,
            two_s=two.seconds,
            speedup=speedup,
            one_nodes=one.result.nodes,
            two_nodes=two.result.nodes,
        )
        if _sizes_that_differ(one.result, two.result):
            report.wrong(f"{case.name}: the subsets depend on the number of threads")
        if one.seconds > 1:
            speedups.append(speedup)
    lowest = min(speedups, default=None)
    met = None if lowest is None else lowest >= 1.7
    report.target("lowest speedup on searches over a second at least 1.7", lowest, met)


def n_best(settings: Settings, report: Report) -> None:
    """The ten best subsets of each size against the best one."""
    costs = []
    for case in settings.problems(STANDARD):
        one, ten = search(case), search(case, n_best=10)
        interleave(one, ten)
        costs.append(ten.seconds / one.seconds)
        report.row(
            problem=case.name,
            one_s=one.seconds,
            ten_s=ten.seconds,
            cost=costs[-1],
            one_nodes=one.result.nodes,
            ten_nodes=ten.result.nodes,
        )
        if _sizes_that_differ(one.result, ten.result):
            report.wrong(f"{case.name}: the best subsets depend on n_best")
    report.target("highest cost at most 3", max(costs), max(costs) <= 3)


def single(settings: Settings, report: Report) -> None:
    """Screens in single precision against double."""
    cases = [(case, "branch_and_bound") for case in settings.problems(STANDARD)]
    if not settings.names:
        cases += [(replace(problem("noise100"), max_size=5), "exhaustive")]
        cases += [(replace(problem("ar100"), max_size=5), "exhaustive")]
    speedups, in_pairs = [], []
    for case, method in cases:
        double, single = (search(case, method=method, precision=p) for p in ("double", "single"))
        interleave(double, single)
        speedups.append(double.seconds / single.seconds)
        in_pairs += speedups[-1:] if method == "exhaustive" or case.name == "wide" else []
        report.row(
            problem=case.name,
            method=method[:10],
            double_s=double.seconds,
            single_s=single.seconds,
            speedup=speedups[-1],
            screened_in=single.result.screened_in,
        )
        if _sizes_that_differ(double.result, single.result):
            report.wrong(f"{case.name}: the best subsets depend on the precision")
    lowest = min(in_pairs, default=None)
    met = None if lowest is None else lowest >= 1.4
    report.target("lowest speedup of wide and exhaustive searches at least 1.4", lowest, met)
    report.target("lowest speedup at least 0.95", min(speedups), min(speedups) >= 0.95)


def certified(settings: Settings, report: Report) -> None:
    """A certificate in exact arithmetic against the search in double."""
    costs = []
    for case in settings.problems(STANDARD):
        double, extended = search(case), search(case, precision="extended")
        interleave(double, extended)
        cost = extended.seconds / double.seconds
        costs += [cost] if double.seconds > 0.05 else []
        report.row(
            problem=case.name,
            double_s=double.seconds,
            extended_s=extended.seconds,
            cost=cost,
            certified=extended.result.certified,
        )
    highest = max(costs, default=None)
    met = None if highest is None else highest <= 2
    report.target("highest cost on searches over 50 ms at most 2", highest, met)


def refinement(settings: Settings, report: Report) -> None:
    """The check and refinement of each RSS, as a share of the whole search."""
    shares = []
    for case in settings.problems(STANDARD):
        whole = search(case)
        whole.run()
        found = [(model.columns, model.rss) for model in whole.result.models]
        check = Timed(partial(_refined, whole.result._regression, found))
        interleave(whole, check)
        shares.append(check.seconds / (whole.seconds - check.seconds))
        report.row(
            problem=case.name, whole_s=whole.seconds, check_s=check.seconds, share=shares[-1]
        )
    report.target("highest share at most 0.1", max(shares), max(shares) <= 0.1)


def _refined(regression: ReducedData, found: Sequence[Subset]) -> object:
    """Keeping the rows afresh forgets their extended factor."""
    assert regression.kept is not None
    return regression.keeping(regression.kept, regression.kept.columns).refined(found)


def tolerance(settings: Settings, report: Report) -> None:
    """Searches that may miss the best RSS by a factor 1 + t, against the exact one."""
    excesses: dict[float, list[float]] = {0.0: [], 0.01: [], 0.1: []}
    speedups: dict[float, list[float]] = {t: [] for t in excesses}
    for case in settings.problems(STANDARD):
        runs = {t: search(case, tolerance=t) for t in excesses}
        interleave(*runs.values())
        for t, run in runs.items():
            ratio = agreement.worst_ratio(case, run.result, runs[0].result)
            excesses[t].append(ratio - 1)
            speedups[t].append(runs[0].seconds / run.seconds)
            report.row(
                problem=case.name,
                t=t,
                seconds=run.seconds,
                nodes=run.result.nodes,
                speedup=speedups[t][-1],
                worst_ratio_minus_1=ratio - 1,
            )
            if ratio > 1 + t + agreement.SAME_RSS:
                report.wrong(f"{case.name}: an RSS is {ratio} times the best at tolerance {t}")
    for t in filter(None, excesses):
        excess, speedup = max(excesses[t]), geometric_mean(speedups[t])
        report.target(f"t = {t}, worst ratio minus 1 at most t", excess, excess <= t)
        report.target(f"t = {t}, geometric mean of the speedups above 1", speedup, speedup > 1)


def hierarchy(settings: Settings, report: Report) -> None:
    """Ozone under strong hierarchy against Ozone without it."""
    ozone = problem("ozone44")
    free, strong = search(ozone), search(ozone, requires=ozone.requires)
    interleave(free, strong)
    for name, run in (("none", free), ("strong", strong)):
        report.row(hierarchy=name, seconds=run.seconds, nodes=run.result.nodes)
    found = agreement.subsets(strong.result)
    agreement.check_reported(report, ozone, found)
    for model in found:
        for column, needed in (ozone.requires or {}).items():
            if column in model.columns and not set(needed) <= set(model.columns):
                report.wrong(f"{model.columns} has column {column} without all of {needed}")
    cost = strong.seconds / free.seconds
    report.target("time with over time without at most 1", cost, cost <= 1)


def _sizes_that_differ(first: "ss.Selection", second: "ss.Selection") -> int:
    a, b = ({model.columns for model in agreement.subsets(s)} for s in (first, second))
    return len({len(columns) for columns in a ^ b})
