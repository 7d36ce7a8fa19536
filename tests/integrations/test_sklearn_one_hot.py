"""The estimators after a one-hot encoder: sparse input, and blocks by their source's name."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.compose import ColumnTransformer
from sklearn.feature_extraction import DictVectorizer
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from subsetry.errors import DependenceWarning, InputError, SubsetryWarning
from subsetry.sklearn import ShrinkageRegressor, SubsetRegressor, SubsetSelector

RNG = np.random.default_rng(0)
N = 120
# Each name begins with the one before, and some levels have an underscore themselves.
TABLE = pd.DataFrame(
    {
        "garage": RNG.choice(["none", "one_car", "two_cars", "yard"], N),
        "garage_type": RNG.choice(["a", "b", "c"], N),
        "garage_type_2": RNG.choice(["p", "q", "r"], N),
        "garage_area": RNG.normal(size=N),
        "garage_lit": RNG.integers(0, 2, N),
    }
)
FACTORS = ["garage", "garage_type", "garage_type_2"]
# One level alone has an effect, so a search that ignored the blocks would take it alone.
Y = 3.0 * (TABLE.garage == "yard") + TABLE.garage_area + RNG.normal(scale=0.5, size=N)


def encoder(*, is_sparse=False, drop=None, **options):
    one_hot = OneHotEncoder(sparse_output=is_sparse, drop=drop)
    steps = [("cat", one_hot, FACTORS), ("num", StandardScaler(), ["garage_area"])]
    step = ColumnTransformer(steps, remainder="passthrough", sparse_threshold=1, **options)
    return step if is_sparse else step.set_output(transform="pandas")


def best_by_bic(forced=(), barred=()):
    """The fitted values of the best set of whole columns of the table, by brute force."""
    fits = []
    for chosen in itertools.product([False, True], repeat=TABLE.shape[1]):
        names = set(itertools.compress(TABLE, chosen))
        if names.issuperset(forced) and names.isdisjoint(barred):
            x = pd.get_dummies(TABLE[sorted(names)].assign(one=1)).to_numpy(float)
            coef, _, rank, _ = np.linalg.lstsq(x, Y, rcond=None)
            fits.append((N * np.log(np.sum((Y - x @ coef) ** 2)) + rank * np.log(N), x @ coef))
    return min(fits, key=lambda fit: fit[0])[1]


BEST = best_by_bic()


@pytest.mark.parametrize("drop", [None, "first"])
@pytest.mark.parametrize(
    ("groups", "verbose"), [(FACTORS, True), ([[name] for name in FACTORS], False), ("auto", True)]
)
def test_a_block_enters_whole(groups, verbose, drop):
    step = encoder(drop=drop, verbose_feature_names_out=verbose)
    pipeline = make_pipeline(step, SubsetRegressor(groups=groups)).fit(TABLE, Y)
    assert_allclose(pipeline.predict(TABLE), BEST)
    lengths = [count - (drop is not None) for count in (4, 3, 3)]
    assert [len(block) for block in pipeline[-1].blocks_] == lengths


@pytest.mark.filterwarnings("ignore::subsetry.errors.DependenceWarning")
@pytest.mark.parametrize("drop", [None, "first"])
@pytest.mark.parametrize("source", [*FACTORS, "cat__garage"])
def test_a_name_alone_is_told_from_those_that_it_begins(source, drop):
    x = encoder(drop=drop).fit_transform(TABLE)
    name = source.removeprefix("cat__")
    levels = sorted(set(TABLE[name]))[drop is not None :]
    expected = {f"cat__{name}_{level}" for level in levels}
    # Scaled, and with the blocks inside each other.
    for features in (x, (x - x.mean()) / x.std(), x.sort_index(axis=1)):
        (block,) = SubsetSelector(groups=source).fit(features, Y).blocks_
        assert set(features.columns[list(block)]) == expected


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"include": "garage_type"}, {"forced": ["garage_type"]}),
        ({"exclude": ["garage", "garage_area"]}, {"barred": ["garage", "garage_area"]}),
        ({"method": "stepwise"}, {}),
        ({"criterion": lambda model: model.bic}, {}),
        ({"requires": {"garage": "garage_type_2"}}, {"forced": ["garage", "garage_type_2"]}),
    ],
)
def test_every_constraint_takes_a_sources_name(options, expected):
    estimator = SubsetRegressor(groups=FACTORS, **options)
    pipeline = make_pipeline(encoder(), estimator).fit(TABLE, Y)
    assert_allclose(pipeline.predict(TABLE), best_by_bic(**expected))


@pytest.mark.parametrize("by_name", [False, True])
def test_a_pipeline_with_sparse_output(by_name):
    names = encoder(is_sparse=True).fit(TABLE).get_feature_names_out()
    options = {"groups": FACTORS, "feature_names": names} if by_name else {"groups": "auto"}
    pipeline = make_pipeline(encoder(is_sparse=True), SubsetRegressor(**options)).fit(TABLE, Y)
    assert sparse.issparse(pipeline[0].transform(TABLE))
    assert_allclose(pipeline.predict(TABLE), BEST)
    assert cross_val_score(pipeline, TABLE, Y, cv=2, error_score="raise").min() > 0.8
    kept = SubsetSelector(**options).fit_transform(pipeline[0].transform(TABLE), Y)
    assert (sparse.issparse(kept), kept.shape) == (True, (N, 5))


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.coo_array, sparse.dok_array])
def test_sparse_input_gives_the_dense_fit(kind):
    x, weights = encoder(drop="first").fit_transform(TABLE).to_numpy(), np.arange(N)[::-1] % 3
    for estimator in (SubsetRegressor(criterion="aic"), ShrinkageRegressor()):
        expected = estimator.fit(x, Y, weights).predict(x)
        assert_allclose(estimator.fit(kind(x), Y, weights).predict(kind(x)), expected)


def test_the_names_of_other_encoders():
    vectorizer = DictVectorizer(sparse=False).set_output(transform="pandas")
    for x in (pd.get_dummies(TABLE), vectorizer.fit_transform(TABLE.to_dict("records"))):
        for groups in (FACTORS, "auto"):
            assert_allclose(SubsetRegressor(groups=groups).fit(x, Y).predict(x), BEST)


def test_a_level_that_the_rows_lack_stays_in_its_block():
    x, kept = encoder().fit_transform(TABLE), (TABLE.garage != "none").to_numpy()
    fitted = SubsetRegressor(groups=FACTORS).fit(x[kept], Y[kept])
    assert fitted.blocks_[0] == (0, 1, 2, 3)
    with pytest.warns(DependenceWarning, match="cannot be estimated"):
        fitted.predict(x)


def test_other_dependence_still_gets_its_warning():
    x = encoder().fit_transform(TABLE).assign(twice=2 * TABLE.garage_area)
    with pytest.warns(DependenceWarning):
        SubsetRegressor(groups=FACTORS).fit(x, Y)


@pytest.mark.parametrize(("drop", "intercept"), [(None, True), ("first", True), (None, False)])
@pytest.mark.filterwarnings("ignore::subsetry.errors.DependenceWarning")
def test_shrinkage_takes_a_sources_name(drop, intercept):
    x = encoder(drop=drop).fit_transform(TABLE)
    fitted = ShrinkageRegressor(
        point=0, include="garage", exclude="garage_type", intercept=intercept
    )
    fitted.fit(x, Y)
    assert_allclose(fitted.predict(x), Y.groupby(TABLE.garage).transform("mean"))


def test_a_name_with_two_readings():
    both = pd.get_dummies(TABLE[["garage_type"]]).add_prefix("cat__")
    both["num__garage_type"] = TABLE.garage_area
    with pytest.raises(InputError, match="could mean 'num__garage_type', or 'cat__garage_type_a'"):
        SubsetRegressor(include="garage_type").fit(both, Y)
    x = encoder(drop="first", verbose_feature_names_out=False).fit_transform(TABLE)
    x = x[["garage_lit", "garage_type_b", "garage_type_c"]]
    with pytest.warns(SubsetryWarning, match="'garage_lit', or 'garage_type_b'.*for the first"):
        assert SubsetRegressor(exclude="garage").fit(x, Y).blocks_ == []
    assert SubsetRegressor(groups=["garage", "garage_type"]).fit(x, Y).blocks_ == [(1, 2)]


@pytest.mark.parametrize(
    ("named", "options", "message"),
    [
        (False, {"groups": FACTORS}, "no names.*set_output.*feature_names.*auto"),
        (False, {"feature_names": ["a", "b"]}, "2 distinct names, but X has 3 features"),
        (False, {"feature_names": "abc"}, "must be a list of strings"),
        (True, {"feature_names": ["a", "b", "c"]}, "not the names that X has"),
        (True, {"groups": ["colour"]}, "'colour', which is no predictor"),
        (True, {"groups": ["age"]}, "no source of a one-hot block. If it means 'age_1' and"),
        (True, {"groups": ["age_1", "age_2"]}, "'age_1' by itself"),
        (True, {"groups": [0, 1]}, "list of lists"),
        (True, {"groups": {"age": [0, 1]}}, "list of lists"),
        (True, {"requires": ["age_1"]}, "requires must be a dictionary"),
    ],
)
def test_what_cannot_be_found_is_refused(named, options, message):
    x = pd.DataFrame(RNG.normal(size=(N, 3)), columns=["age_1", "age_2", "size"])
    with pytest.raises(InputError, match=message):
        SubsetRegressor(**options).fit(x if named else x.to_numpy(), Y)
