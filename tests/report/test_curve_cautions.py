"""Page one says where an interval does not have its stated level."""

from support import RISK, cases, write_study
from support.steps import report_text, stored


def test_page_one_warns_of_window_means_under_a_smooth_curve(tmp_path):
    exposures = {"vax": RISK["vax"] | {"curve": {"kind": "smooth", "knots": 5, "smoothing": 10}}}
    study = write_study(tmp_path, cases(), exposures=exposures, sensitivity={"defaults": False})
    page_one = report_text(stored(study, tmp_path / "run")).split("{#estimates}")[0]
    assert "is the mean of a smooth curve. Smoothing flattens a sharp peak" in page_one
