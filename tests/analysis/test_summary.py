import numpy as np
import pytest

import netpanel
from tests.helpers import METHODS, as_published, model_of, quiet_fit, simulated, wide, with_gaps


def notes_of(results):
    return " ".join(results.table("notes").notes)


def test_the_summary_shows_the_sample_the_estimates_and_the_network(oecd_fit):
    lines = [line.split() for line in str(oecd_fit.summary()).splitlines()]
    assert ["capital", "0.6278", "0.0781", "8.037", "0.000", "0.4747", "0.7809"] in lines
    assert ["Selection", "BOLMT", "Periods", "(T)", "66"] in lines
    assert ["Links", "18", "Direction", "established"] in [line[:4] for line in lines]
    assert oecd_fit.summary()._repr_html_() == oecd_fit.summary().as_html()


def test_the_summary_follows_the_covariance_and_the_level(oecd_fit):
    text = str(oecd_fit.with_covariance("hac").summary(alpha=0.1))
    for part in ("HAC, bandwidth 3", "0.0368", "[0.05", "0.95]"):
        assert part in text


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [1, 1e-9, 2e5, 1e9])
def test_the_summary_stays_within_80_columns(method, scale):
    names = {"y": "an_outcome_" * 6, "x1": "a_regressor_" * 8}
    data = with_gaps(simulated(), late=5)
    data = data.assign(x2=data["x2"] / scale, unit="a long unit name " + data["unit"].astype(str))
    model = model_of(data.rename(columns=names), f"{names['y']} ~ {names['x1']} + x2")
    assert max(map(len, str(quiet_fit(model, method).summary()).splitlines())) <= 80


def test_the_summary_says_how_many_false_links_to_expect(oecd):
    assert "about 1.2 false links" in notes_of(quiet_fit(oecd))
    assert "about 0.048 false links" in notes_of(quiet_fit(oecd, delta=2))
    assert "false links" not in notes_of(as_published(oecd, links=[]))


def test_the_summary_notes_weak_stages_and_the_signed_rhos(oecd_fit):
    weak = (oecd_fit.first_stage[["f_stat", "sw_f_stat", "effective_f"]] < 10).any(axis=1)
    assert f"for {weak.sum()} of 18 links" in notes_of(oecd_fit)
    assert "signed by construction" in notes_of(oecd_fit)


def test_the_summary_names_the_units_at_the_cap():
    results = quiet_fit(model_of(simulated(20, 13)), "ocmt", p=0.99, delta=0.01)
    capped = results.diagnostics["at_cap"].sum()
    assert capped > 1
    assert f"{capped} units reached the instrument cap" in notes_of(results)


def test_the_summary_notes_an_unstable_network():
    data, network = simulated(6, 60, design="none"), np.zeros((6, 6))
    network[0, 1] = network[1, 0] = 1.55
    data["y"] = np.linalg.solve(np.eye(6) - network, wide(data, "y").T).ravel()
    results = as_published(model_of(data), links=[(0, 1), (1, 0)])
    assert "unstable (spectral radius 1.5" in notes_of(results)


def test_an_unbalanced_summary_gives_the_range_of_t():
    results = quiet_fit(model_of(with_gaps(simulated(), late=5)))
    periods = results.diagnostics["nobs"]
    assert f"{periods.min()}, {periods.mean():.1f}, {periods.max()}" in str(results.summary())


@pytest.mark.parametrize("options", [{"links": []}, {"p": 1e-30}, {"method": "robust", "p": 1e-30}])
def test_an_empty_network_is_an_ordinary_result(oecd, options):
    results = as_published(oecd, **options)  # any warning fails the test
    assert ("No link passes" in notes_of(results)) == ("links" not in options)
    names = ("effects", "links", "paths", "first_stage", "diagnostics", "degrees", "unit_params")
    for table in (results.summary(), netpanel.compare([results]), *map(results.table, names)):
        for text in (table.as_text(), table.as_html(), table.as_latex(), table.as_csv()):
            assert "nan" not in text.lower()


def test_the_summary_names_a_unit_that_drives_the_mean(data, fit):
    noise = 1e-6 * np.random.default_rng(0).normal(size=len(data))
    results = as_published(
        model_of(data.assign(x2=data["x2"].where(data["unit"] != 3, noise))), links=[]
    )
    assert "The mean for x2 is driven by 3," in notes_of(results)
    assert "driven by" not in notes_of(fit)


def test_the_note_on_cd_names_the_arguments_that_ignore_it():
    data = simulated()
    data["y"] += 3 * np.random.default_rng(0).normal(size=len(data))[data["period"]]
    model = model_of(data)
    assert "leave out method, estimator, cov_type." in notes_of(as_published(model, links=[]))
    assert "leave out estimator." in notes_of(model.fit(estimator="gmm"))
    assert "CD test" not in notes_of(model.fit())


def test_the_summary_has_the_most_serious_notes_and_points_to_the_others(oecd_fit):
    table, shown = oecd_fit.table("notes"), oecd_fit.summary().notes
    levels = table.as_frame()["Level"].tolist()
    assert levels == sorted(levels, key=["warning", "finding", "caveat", "detail"].index)
    assert len(shown) == 4 and shown[:3] == table.notes[:3]
    assert shown[3].endswith(f"table('notes') has {len(levels) - 3} more notes.")
    assert not any(".." in note or not note.endswith(".") for note in table.notes)


def test_every_warning_is_a_note_of_the_summary():
    model = model_of(simulated(20, 80, error_ar=0.8, covariate_ar=0.8))
    with pytest.warns(netpanel.ReliabilityWarning) as caught:
        results = model.fit("bolmt")
    assert [str(one.message) for one in caught] == [*results.summary().notes[: len(caught)]]


def test_a_two_way_regression_shows_nothing_of_a_network():
    results = model_of(simulated(20, 8, design="none"), time_effects=True).fit()
    text = str(results.summary()) + str(results.effects().summary())
    for part in ("Hansen", "Spectral", "multiplier", "Links", "CD ", "Instruments", "Positive"):
        assert part not in text


def test_degrees_are_compared_only_if_asked_for(oecd_fit):
    assert "degree" not in str(netpanel.compare([oecd_fit]))
    assert "Average degree" in str(netpanel.compare([oecd_fit], statistics="network"))


def test_the_example_fits_one_screen(oecd):
    summary = oecd.fit().summary()
    assert len(summary.notes) <= 4 and len(str(summary).splitlines()) <= 40


def test_the_summary_says_when_many_rows_are_dropped():
    data = simulated(20, 8, design="none")
    for share, shown in ((0.02, False), (0.2, True)):
        holed = data.assign(x1=data["x1"].drop(data.sample(frac=share, random_state=0).index))
        assert ("rows dropped" in str(model_of(holed).fit().summary())) == shown
