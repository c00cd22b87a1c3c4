"""Dates of every kind are measured in days."""

import datetime
import pickle

import cftime
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import krongp as kg

DAYS = np.array([0, 9, 21, 30, 44, 52, 61, 75, 83, 96, 104, 120])
DATES = pd.Timestamp("2000") + pd.to_timedelta(DAYS, "D")
Y = np.sin(DAYS / 15) + 0.2 * np.cos(DAYS)
PLAIN = kg.Model([DAYS], Y).condition([0.05])


def in_calendar(calendar, days=DAYS):
    return cftime.num2date(days, "days since 2000-01-01", calendar)


TIMES = {
    "zoned": DATES.tz_localize("UTC").tz_convert("CET"),
    "periods": DATES.to_period("D"),
    "dates": DATES.date,
    "text": DATES.strftime("%Y-%m-%d"),
    "compact text": DATES.strftime("%Y%m%d"),
    "bytes": DATES.strftime("%Y-%m-%d").to_numpy().astype("S"),
    "text with offsets": [t.isoformat() for t in DATES.tz_localize("UTC").tz_convert("CET")],
} | {name: in_calendar(name) for name in ("noleap", "360_day", "standard", "julian")}


@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
def test_every_kind_of_date_gives_the_model_in_days(times):
    array = xr.DataArray(Y, {"time": times, "pressure": ("time", np.cos(DAYS))}, "time")
    for model in (
        kg.Model({"time": times}, array[::-1]),
        kg.Model.from_xarray(array),
        kg.Model.from_table(pd.DataFrame({"time": times, "y": Y})[::-1], ["time"], "y"),
    ):
        fit = model.condition([0.05])
        assert fit.sigma2 == pytest.approx(PLAIN.sigma2)
        assert_allclose(fit.predict([times[3:5]]).mean, Y[3:5])
        assert "xi[time] is per day" in repr(fit)


@pytest.mark.parametrize("calendar", [None, "standard", "noleap"])
@pytest.mark.parametrize(
    "text", ["2000-01-05T12", " 2000/1/5 12:00", "2000010512", "2000-01-05T17:30:00.0+05:30"]
)
def test_predicting_at_text(calendar, text):
    fit = kg.Model([in_calendar(calendar) if calendar else DATES], Y).condition([0.05])
    assert_allclose(fit.predict([[text]]).mean, PLAIN.predict([[4.5]]).mean)


def test_real_calendars_convert_and_others_do_not():
    fit, wanted = kg.Model([DATES], Y).condition([0.05]), PLAIN.predict([[13]]).mean
    assert_allclose(fit.predict([in_calendar("julian", [0])]).mean, wanted)  # 13 days behind.
    standard = kg.Model([in_calendar("standard")], Y).condition([0.05])
    assert_allclose(standard.predict([np.array(["2000-01-14"], "M8[ns]")]).mean, wanted)
    with pytest.raises(ValueError, match="in the noleap calendar"):
        fit.predict([in_calendar("noleap")])
    noleap = kg.Model([in_calendar("noleap")], Y).condition([0.05])
    for other in (DATES, in_calendar("360_day"), ["2000-02-29"]):
        with pytest.raises(ValueError, match="in row 0, which is no date of the noleap calendar"):
            noleap.predict([other])


def test_a_result_on_a_calendar_is_kept_shown_and_exported(tmp_path):
    times = in_calendar("360_day")
    posterior = kg.Model({"time": times}, Y).sample(seed=1)
    posterior.save(tmp_path / "draws")
    wanted = posterior.predict([in_calendar("360_day", [59, 89])]).mean
    for again in (kg.load(tmp_path / "draws"), pickle.loads(pickle.dumps(posterior))):
        assert_array_equal(again.to_arviz().observed_data["time"], times)
        assert "xi[time] is per day" in repr(again)
        prediction = again.predict([["2000-02-30", "2000-03-30"]])
        assert_array_equal(prediction.mean, wanted)
        assert "2000-02-30" in repr(prediction)
        assert prediction.to_xarray()["mean"].sel(time="2000-03").item() == wanted[1]
        assert_array_equal(prediction.plot().axes[0].lines[0].get_xdata(), [0, 30])
    plt.close("all")


@pytest.mark.parametrize("form", ["nanoseconds", "mixed units"])
def test_spans_of_centuries(form):
    dates = [datetime.date(year, 1, 1) for year in range(1700, 2251, 50)]
    given = np.array(dates, "M8[ns]")
    if form == "mixed units":
        dates[0] = datetime.date(1500, 1, 1)
        given = [np.datetime64(dates[0]), *given[1:]]
    wanted = kg.Model([[date.toordinal() for date in dates]], Y).condition([5e-5])
    fit = kg.Model([given], Y).condition([5e-5])
    assert fit.sigma2 == pytest.approx(wanted.sigma2)
    for far in (datetime.date(1650, 1, 1), datetime.date(2300, 1, 1)):
        assert_allclose(fit.predict([[far]]).mean, wanted.predict([[far.toordinal()]]).mean)


def test_a_row_may_mix_text_dates_and_numbers():
    fit = kg.Model([DATES, [0, 1, 2]], np.outer(Y, [1, 3, 2])).condition([0.05, 1])
    assert_allclose(fit.predict_points([["2000-01-10", 1]]).mean, 3 * Y[1])


def test_a_tolerance_may_be_a_duration():
    times = np.concatenate([DATES, DATES + pd.Timedelta("1s")])
    table = {"t": times, "x": np.repeat([0, 1], 12), "y": np.concatenate([Y, Y**2])}
    model = kg.Model.from_table(table, ["x", "t"], "y", tolerance={"t": pd.Timedelta("1min")})
    assert_array_equal(model.y, [Y, Y**2])


def test_the_unit_of_a_rate_has_its_power():
    kernel = kg.PowerExponential(1.5, rate=True)
    assert "xi[x0] is per day^1.5" in repr(kg.Model([DATES], Y, kernel=kernel).condition([0.01]))
    assert "per day" not in repr(PLAIN)


def test_doubtful_dates_get_a_warning():
    with pytest.warns(kg.DataWarning, match="'2000-01-02' in row 1 has none"):
        kg.Model([["2000-01-01T00Z", "2000-01-02", "2000-01-03T00Z", "2000-01-05T00Z"]], Y[:4])
    coords = {"time": DATES.strftime("%d/%m/%Y"), "pressure": ("time", np.cos(DAYS))}
    with pytest.warns(kg.DataWarning, match="'time' holds dates as text, such as '01/01/2000'"):
        kg.Model.from_xarray(xr.DataArray(Y, coords, "time"))
