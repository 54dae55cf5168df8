"""A column means the same from obs and from a sheet, in every role."""

import numpy as np
import pandas as pd
import pytest
from dialects import annotations
from helpers import refused

AGES = [str(age) for age in range(40, 60)]
NAN = np.nan


@pytest.fixture(params=["obs", "sheet"])
def holding(request, tmp_path):
    """Gives the columns of a study whose column `x` has these values."""

    def columns(values, **others):
        obs = pd.DataFrame({"x": values, **others}, index=[f"row{i}" for i in range(len(values))])
        if request.param == "obs":
            return annotations(obs, wanted=list(obs))
        obs.to_csv(tmp_path / "sheet.csv")
        return annotations(obs[[]], tmp_path / "sheet.csv", wanted=list(obs))

    return columns


def response(columns, order=()):
    return columns.response("x", np.ones(len(columns.dataset.obs_names), bool), order)


@pytest.mark.parametrize("word", ["unknown", "[Not Available]", "#DIV/0!", "'--", "not reported", "ND", "-", "None"])
def test_words_for_missing_among_numbers(holding, word):
    columns, expected = holding([*AGES, word]), [*range(40, 60), NAN]
    np.testing.assert_array_equal(columns.covariate("x", None), expected)
    np.testing.assert_array_equal(response(columns)[0], expected)
    assert len(columns.warnings) == 1 and word in columns.warnings[0]


@pytest.mark.parametrize("word", ["90+", "<18", "4O", "none"])
def test_other_words_among_numbers_are_named(holding, word):
    columns = holding([*AGES, word])
    with refused("mixes numbers with .*x:categorical") as error:
        columns.covariate("x", None)
    assert word in str(error.value)
    with refused("mixes numbers with"):
        response(columns)
    assert len(columns.covariate("x", "categorical").cat.categories) == 21
    assert columns.covariate("x", None, rows=np.arange(21) < 20).mean() == 49.5


def test_numbered_batches_may_have_a_name_among_them(holding):
    columns = holding([*map(str, range(1, 15)), "pilot"])
    assert len(columns.covariate("x", None).cat.categories) == 15 and "'pilot'" in columns.warnings[0]


@pytest.mark.parametrize(
    ("written", "numbers"),
    [
        (["5%", "25 %", "0", "12.5%"], [5, 25, 0, 12.5]),
        (["1,5", "2", "0,125", "1,250"], [1.5, 2, 0.125, 1.25]),
        (["1,234.5", "2,000", "7"], [1234.5, 2000, 7]),
        (["1.234,5", "2.000", "1 500"], [1234.5, 2000, 1500]),
        (["−2", "1e2", "TRUE"], [-2, 100, 1]),
        (["45 years", "1 year", "NA"], [45, 1, NAN]),
        (["stage: 2", "stage: 0", "stage: NA"], [2, 0, NAN]),
        ([0, 1, 4, -999, 999, 99, -(2**31)], [0, 1, 4, NAN, NAN, NAN, NAN]),
        ([120, 999, 1500, 99], [120, 999, 1500, 99]),
        ([-120, -99, 40, 3], [-120, -99, 40, 3]),
    ],
)
def test_numbers_however_they_are_written(holding, written, numbers):
    np.testing.assert_array_equal(response(holding(written))[0], numbers)
    np.testing.assert_array_equal(holding(written).covariate("x", "numeric"), numbers)


@pytest.mark.parametrize(("code", "kept"), [(-999, False), (-1, True), (9, True)])
def test_codes_for_missing_are_named(holding, code, kept):
    columns = holding([0, 1, 2, 3, code])
    assert np.isfinite(response(columns)[0][-1]) == kept and f"'{code}'" in columns.warnings[0]


@pytest.mark.parametrize(
    ("written", "message"),
    [
        (["1,234", "5"], "'1,234'.*decimal or a thousand"),
        (["25%", "0.3"], "'0.3'.*fraction"),
        (["3 y", "5 mo"], "words"),
    ],
)
def test_numbers_that_could_mean_two_things(holding, written, message):
    with refused(message):
        response(holding(written))


def test_a_dash_is_a_level_only_beside_a_plus(holding):
    assert list(holding(["+", "-", "–", "NA"]).covariate("x", None).cat.codes) == [0, 1, 1, -1]
    assert list(holding(["F", "-", "M"]).covariate("x", None).cat.codes) == [0, -1, 1]
    assert list(holding(["-", "-"]).covariate("x", "categorical").cat.codes) == [0, 0]
    assert list(response(holding(["2+", "-", "1+"]), ["-,1+,2+"])[0]) == [2, 0, 1]
    with refused("'-', which --response-order does not list"):
        response(holding(["+", "-", "++"]), ["+,++"])


def test_words_for_missing_are_never_a_grade(holding):
    grades = ["none", "mild", "Unknown", "severe"]
    for order in (["none,mild,severe"], grades):
        found, levels = response(holding(grades), order)
        np.testing.assert_array_equal(found, [0, 1, NAN, 2])
        assert levels == ["none", "mild", "severe"]
    ordered = annotations({"x": pd.Categorical(grades, grades, ordered=True)})
    np.testing.assert_array_equal(response(ordered)[0], [0, 1, NAN, 2])
    with refused("no order: 'mild', 'none', 'severe'. List"):
        response(holding(grades))


def test_an_order_applies_to_numbers(holding):
    found, levels = response(holding([0.1, 2, 4, NAN, -999]), ["4,2.0,0.1"])
    np.testing.assert_array_equal(found, [2, 1, 0, NAN, NAN])
    assert levels == ["4", "2.0", "0.1"]
    with refused("'0', which --response-order does not list"):
        response(holding([0, 2, 4]), ["4,2"])
    with refused("'4' in two places"):
        response(holding([0, 2, 4]), ["4,2,4,0"])
    columns = holding([0, 2, 4])
    assert list(response(columns, ["mild,severe"])[0]) == [0, 2, 4] and "used as they are" in columns.warnings[0]


def test_spellings_are_one_level_in_every_role(holding):
    columns = holding(["T cell", "t  cell", "T cell ", "B", "TCell", "T cell."])
    for labels in (columns.groups("x"), columns.samples("x"), columns.splits("x")):
        assert labels.names == ["B", "T cell"] and list(labels.isin(["TCell"], "label")) == [1, 1, 1, 0, 1, 1]
    assert list(columns.covariate("x", None).cat.categories) == ["B", "T cell"]
    assert len(columns.warnings) == 1 and "TCell as T cell" in columns.warnings[0]
    assert holding(["AA", "Aa", "aa"]).groups("x").names == ["AA", "Aa", "aa"]


def test_samples_spelled_alike_stay_apart_if_their_values_differ(holding):
    columns = holding(["a1", "A1", "b1", "B1", "B1"], score=[1, 2, 3, 3, 3])
    assert columns.samples("x").names == ["A1", "B1", "a1"]


def test_unknown_is_a_level_of_a_covariate_but_no_sample(holding):
    columns = holding(["a", "b", "unknown", "[Not Available]"])
    assert list(columns.covariate("x", None).cat.codes) == [0, 1, 2, -1]
    assert "'unknown' as a level of its own" in columns.warnings[-1]
    assert list(columns.samples("x").codes) == [0, 1, -1, -1]
    assert holding(["NA", "AD"]).groups("x").names == ["AD", "NA"]


@pytest.mark.parametrize("odd", [">89 years", "45 y", "7 months"])
def test_an_odd_value_among_measurements_with_units_is_named(holding, odd):
    columns = holding([*(f"{age} years" for age in AGES), odd])
    with refused(f"mixes measurements .*{odd}.*x:categorical"):
        columns.covariate("x", None)
    names = [f"{age}{letter}" for age, letter in zip(AGES, "aaab" * 5, strict=True)]
    assert len(holding(names).covariate("x", None).cat.categories) == 20


@pytest.mark.parametrize("codes", [[999, 996], [999, 555], [-99.9], [-999.99]])
def test_codes_do_not_hide_one_another(holding, codes):
    np.testing.assert_array_equal(response(holding([*range(20), *codes]))[0], [*range(20)] + [NAN] * len(codes))


def test_several_small_negative_codes_are_named_but_a_scale_through_zero_is_not(holding):
    response(columns := holding([*range(20), -1, -3]))
    assert "'-3', '-1'" in columns.warnings[0]
    response(columns := holding([*range(-3, 4)]))
    assert not columns.warnings


def test_a_code_among_words_is_named(holding):
    (columns := holding(["M", "F", "-999"])).covariate("x", None)
    assert "'-999' as a level" in columns.warnings[0]


def test_batches_that_are_equal_only_as_numbers_stay_apart(holding):
    assert len(holding(["1.1", "1.10", "1.2"]).covariate("x", "categorical").cat.categories) == 3


def test_a_grade_may_have_a_comma(holding):
    columns = holding(["severe", "mild, focal", "none"])
    with refused("needs double quotes"):
        response(columns)
    assert list(response(columns, ['none,"mild, focal",severe'])[0]) == [2, 1, 0]


def test_large_doses_are_not_codes_though_single_precision_would_make_them_so(holding):
    for doses in ([1e2, 1e3, 1e4, 1e5], [1e6, 1e7, 1e8, 1e9]):
        np.testing.assert_array_equal(response(holding(doses))[0], doses)
    np.testing.assert_array_equal(response(holding(np.float32([0, 1, 2, -999.99])))[0], [0, 1, 2, NAN])
