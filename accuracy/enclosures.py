"""Study: whether the bounds of each subset of the classic data sets hold, and how wide they are."""

import math

import subsetry as ss
from accuracy.published import DATA_SETS
from accuracy.study import Options, Report, format_table
from subsetry._audit.high_precision import Real, Reference

# A width may be this many times the true error, or this many units in the last place.
_OF_ERROR, _OF_LAST_PLACE = 100, 4
# The reference has 120 digits, so it can pass a bound that is itself the exact value.
_REFERENCE_ERROR = 1e-80
# Each fit in mpmath takes milliseconds, so `--quick` checks the coefficients of only so many.
_QUICK_FITS = 150
# And it takes only the best subsets of each size, up to this many.
_QUICK_SUBSETS = 130


def _looseness(value: float, low: float, high: float, exact: Real) -> float:
    """The width as a share of what is allowed. Infinite if the bounds do not hold."""
    slack = _REFERENCE_ERROR * (1 + abs(exact))
    if not low - slack <= exact <= high + slack:
        return math.inf
    allowed = max(_OF_ERROR * float(abs(exact - value)), _OF_LAST_PLACE * math.ulp(value))
    return (high - low) / allowed


def run(options: Options) -> Report:
    """The floor is that every enclosure holds, and is no wider than allowed."""
    records = []
    for name in DATA_SETS:
        x, y = ss.datasets.load(name)
        n_best = _QUICK_SUBSETS if options.quick else 2 ** x.shape[1]
        models = ss.best_subsets(x, y, min_size=1, n_best=n_best).models
        truth = Reference(x, y).all_subsets()
        rss = [
            _looseness(model.rss, *model.rss_bounds, truth[sum(1 << c for c in model.columns)])
            for model in models
        ]
        coefficients: list[float] = []
        for model in models[:: math.ceil(len(models) / _QUICK_FITS) if options.quick else 1]:
            exact = Reference(x[:, model.columns], y).fit().coefficients[1:]
            coefficients += map(_looseness, model.coef, *model.coef_bounds, exact)
        every = rss + coefficients
        records.append(
            {
                "data_set": name,
                "subsets": len(models),
                "enclosures": len(every),
                "broken": every.count(math.inf),
                "too_wide": sum(1 < share < math.inf for share in every),
            }
        )
    keys = ["subsets", "enclosures", "broken", "too_wide"]
    rows = [[str(each["data_set"]), *(f"{each[key]:,}" for key in keys)] for each in records]
    table = format_table(["", *(key.replace("_", " ") for key in keys)], rows)
    failures = [
        f"Some bounds fail: {each}." for each in records if each["broken"] or each["too_wide"]
    ]
    return Report(f"Bounds on the RSS and the coefficients\n\n{table}", records, failures)
