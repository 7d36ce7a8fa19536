"""What a family reads, and what it refuses."""

import numpy as np
import pytest

import subsetry as ss
from subsetry.errors import InputError, SubsetryError, SubsetryWarning
from tests.support.glm_cases import close, full_model, generated, peer

pd = pytest.importorskip("pandas")
pl = pytest.importorskip("polars")


@pytest.mark.parametrize(
    ("kind", "option", "value"),
    [
        *(("logit", "y", value) for value in (2, -1, 0.5, np.inf)),
        *((kind, "y", -1) for kind in ("poisson", "negative_binomial", "gamma", "efron")),
        ("gamma", "y", 0),
        *(("probit", "y", value) for value in (99, -1, 0.5)),
        *(("probit", "trials", value) for value in (-1, 8.5, np.inf)),
        ("efron", "event", 2),
        ("poisson", "offset", -np.inf),
    ],
)
def test_a_value_out_of_range_is_named_with_its_row(kind, option, value):
    X, y, options = generated(kind, extras=("offset", *["trials"] * (kind == "probit")))
    options |= {"y": y, "weights": np.ones(len(y)), "missing": "drop"}
    options[option] = options[option] * 1.0
    # Rows that are left out still count.
    X[2, 0], options["weights"][4], options[option][7] = np.nan, 0, value
    with pytest.raises(InputError, match=r"row 7\b"):
        ss.best_subsets(X, **options)


@pytest.mark.parametrize(
    ("kind", "change", "words"),
    [
        ("logit", {"family": "binomal"}, "binomial"),
        ("logit", {"link": "log"}, "link"),
        ("poisson", {"link": "identity"}, "link"),
        ("poisson", {"trials": np.ones(120)}, "trials"),
        ("poisson", {"theta": 1.0}, "theta"),
        ("poisson", {"ties": "breslow"}, "ties"),
        ("poisson", {"strata": np.ones(120)}, "strata"),
        ("gamma", {"event": np.ones(120)}, "event"),
        ("gamma", {"family": "gaussian", "offset": np.ones(120)}, "offset"),
        *(("negative_binomial", {"theta": v}, "theta") for v in (0, -1, np.nan, np.inf, "a")),
        ("efron", {"intercept": True}, "intercept"),
        ("efron", {"ties": "exact"}, "ties"),
        ("efron", {"event": np.zeros(120)}, "censored"),
        ("efron", {"event": np.ones(7)}, "event"),
        ("efron", {"strata": ["a", "b"]}, "strata"),
        ("efron", {"event": "died"}, "data frame"),
        ("logit", {"y": np.zeros(120)}, "success"),
        ("logit", {"y": np.ones(120)}, "success"),
        ("logit", {"y": list("abc") * 40}, "3 levels"),
        ("logit", {"y": np.ones((120, 2))}, "trials"),
        ("gamma", {"weights": np.full(120, 1e-30)}, "weights"),
        ("negative_binomial", {"theta": 1e-30}, "weights"),
        ("poisson", {"y": np.zeros(120)}, "zero"),
        ("poisson", {"offset": np.full(120, np.nan)}, "offset"),
        *(("logit", {"precision": v}, "least squares") for v in ("single", "extended")),
        *(("logit", {"criterion": v}, "least squares") for v in ("cp", "press", "r2", len)),
    ],
)
def test_refusals(kind, change, words):
    X, y, options = generated(kind)
    with pytest.raises(SubsetryError, match=words):
        ss.best_subsets(X, **options | {"y": y} | change)


def test_rows_that_are_not_in_memory_are_refused():
    X, y, options = generated("logit")
    for source in (ss.Factorization(X, y), iter([(X, y)])):
        with pytest.raises(InputError, match="family"):
            ss.best_subsets(source, **options)


RESPONSES = {
    "bool": lambda y: y == 1,
    "list of bool": lambda y: (y == 1).tolist(),
    "objects": lambda y: (y == 1).astype(object),
    "text": lambda y: np.where(y, "yes", "no"),
    "list of text": lambda y: np.where(y, "yes", "no").tolist(),
    "nullable": lambda y: pd.Series(y == 1, dtype="boolean"),
    "categorical": lambda y: pd.Categorical(np.where(y, "a", "z"), ["z", "unused", "a"]),
    "categorical numbers": lambda y: pd.Series(y).astype(int).astype("category"),
    "polars text": lambda y: pl.Series(np.where(y, "yes", "no")),
    "polars enum": lambda y: pl.Series(np.where(y, "a", "z")).cast(pl.Enum(["z", "a"])),
}


@pytest.mark.parametrize("name", RESPONSES)
def test_a_binary_response_by_every_route(name):
    X, y, options = generated("logit", k=2)
    expected, given = peer(X, y, **options), RESPONSES[name](y)
    columns = {"u": X[:, 0], "v": X[:, 1], "y": given}
    frame = (pl if "polars" in name else pd).DataFrame(columns)
    for data, more in [
        ((X, given), {}),
        ((frame[["u", "v"]], frame[["y"]]), {}),
        ((frame[["u", "v"]], given), {}),
        ((columns, "y"), {}),
        ((frame, "y"), {}),
        ((frame,), {"formula": "y ~ u + v"}),
    ]:
        model = ss.best_subsets(*data, **more, **options).best(2)
        close(model.coef, expected.params[1:])
        close(model.diagnostics(*data)["residual"], expected.resid_response)


def test_companions_by_name_are_no_predictors_and_lose_the_same_rows():
    X, y, options = generated("efron", k=2, extras=("strata", "offset"))
    frame = pd.DataFrame(X, columns=["u", "v"]).assign(
        t=y,
        d=options["event"] * 1.0,
        o=options["offset"],
        s=np.array(list("abc"))[options["strata"]],
    )
    frame.loc[0, "d"] = frame.loc[1, "o"] = frame.loc[2, "s"] = np.nan
    rest = {name: v[3:] if np.ndim(v) else v for name, v in options.items()}
    names = {"family": "cox", "event": "d", "offset": "o", "strata": "s", "missing": "drop"}
    for response in ({"y": "t"}, {"formula": "t ~ ."}, {"formula": "t ~ u + v - 1"}):
        model = ss.best_subsets(frame, **response, **names).models[-1]
        assert (model.names, model.n_rows) == (("u", "v"), 117)
        close(model.coef, peer(X[3:], y[3:], **rest).params)
        close(model.predict(frame[3:], scale="link"), X[3:] @ model.coef + rest["offset"])
        assert np.isnan(model.survival(frame[:4], 2.0)[:, 0]).tolist() == [0, 1, 1, 0]


def test_a_row_without_trials_needs_the_weight_zero():
    X, y, options = generated("logit", extras=("trials",))
    y[0] = options["trials"][0] = 0
    other = peer(X[1:], y[1:], **options | {"trials": options["trials"][1:]})
    with pytest.raises(InputError, match=r"row 0.*weight 0"):
        full_model(X, y, **options)
    model = full_model(X, y, weights=options["trials"] > 0, **options)
    close(
        [model.deviance, model.bic, *model.coef], [other.deviance, other.bic_llf, *other.params[1:]]
    )


def test_one_number_of_trials_serves_every_row():
    X, y, options = generated("logit", k=1)
    expected = peer(X, 2 * y, trials=np.full(len(y), 5), **options).params[1:]
    for data in (X, {"u": X[:, 0]}):
        close(ss.best_subsets(data, 2 * y, trials=5, **options).best(1).coef, expected)


def test_fractional_counts_and_a_forgotten_offset_warn():
    X, y, options = generated("poisson", extras=("offset",))
    with pytest.warns(SubsetryWarning, match="fractions"):
        model = full_model(X, y / 2, **options)
    close(model.coef, peer(X, y / 2, **options).params[1:])
    with pytest.warns(SubsetryWarning, match="offset"):
        close(model.predict(X), np.exp(model.intercept + X @ model.coef))


def test_a_gaussian_fit_of_a_binary_response_names_family():
    X, y, _ = generated("logit")
    for response in (y, y == 1):
        selection = ss.best_subsets(X, response)
        assert "family=" in str(selection)
        assert "family=" in str(selection.best(1).summary())
    assert "family=" not in str(ss.best_subsets(X, y + X[:, 0]))
    with pytest.raises(SubsetryError, match="family="):
        ss.best_subsets(X, np.where(y, "yes", "no"))
    with pytest.raises(SubsetryError, match="family="):
        ss.best_subsets({"u": X[:, 0], "y": np.where(y, "yes", "no")}, "y")
