"""Kaplan-Meier curves, and their drawing."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from clrseq.linear_model.kaplan_meier import curves_by_score, kaplan_meier
from clrseq.pl.survival_curves import draw_survival_curves


def cohort(cases=60):
    rng = np.random.default_rng(0)
    risk = rng.normal(size=cases)
    return risk, np.ceil(10 * rng.exponential(np.exp(-risk))), rng.random(cases) < 0.7


def test_the_curve_is_scipys_with_tied_times():
    _, time, event = cohort()
    curve = kaplan_meier(time, event)
    expected = stats.ecdf(stats.CensoredData.right_censored(time, ~event)).sf
    np.testing.assert_allclose(curve.survival, expected.evaluate(curve.times))
    asked = np.array([0, 3, 3.5, 1000])
    assert list(curve.at_risk_at(asked)) == [(time >= each).sum() for each in asked]


def test_groups_are_thirds_or_halves_and_keep_equal_scores_together():
    risk, time, event = cohort()

    def sizes(score):
        return [curve.at_risk[0] for curve in curves_by_score(score, time, event)]

    assert sizes(risk) == [20, 20, 20]
    assert sizes(np.r_[risk[:30], [np.nan] * 30]) == [15, 15]
    assert sizes(np.arange(60) >= 50) == [50, 10]
    assert sizes(np.zeros(60)) == [60]
    assert curves_by_score(risk, time, event)[2].events.sum() == event[np.argsort(risk)[40:]].sum()


def test_numbers_at_risk_are_written_only_where_they_fit():
    for inches, has_numbers in ((5, True), (2, False)):
        figure, ax = plt.subplots(figsize=(inches, inches))
        draw_survival_curves(ax, *cohort(), score_name="Risk", time_name="Months")
        assert [line.get_label().split()[0] for line in ax.lines] == ["Low", "Middle", "High"]
        assert ("20" in [text.get_text() for text in ax.texts]) == has_numbers
        plt.close(figure)
