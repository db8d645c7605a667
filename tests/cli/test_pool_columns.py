"""The columns in which `sccs pool` finds plain estimates."""

import numpy as np
import pytest
from support import ROOT, sccs

from sccs_core.analysis.pooling.estimate_columns import TableOptions
from sccs_core.analysis.pooling.plain_estimates import read_site_estimates
from sccs_core.errors import SccsError
from sccs_core.models.meta.pooling import fixed_effect

LOG, SE = np.array([0.4, 0.8]), np.array([0.2, 0.4])
VALUES = {"site": ["A", "B"], "log": LOG, "ratio": np.exp(LOG), "se": SE, "variance": SE**2}
VALUES |= {"low": LOG - 1.959964 * SE, "high": LOG + 1.959964 * SE, "delta": SE * np.exp(LOG)}
VALUES |= {"lower": np.exp(VALUES["low"]), "upper": np.exp(VALUES["high"])}


def read(folder, header, holds, **named):
    rows = zip(*(VALUES[kind] for kind in holds.split()), strict=True)
    (folder / "a.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return read_site_estimates(folder / "a.csv", TableOptions(named))[0]


def test_metafors_names_are_known(tmp_path):
    (file,) = (ROOT / "tests/faults/pool-column-names").glob("*.csv")
    run = sccs("pool", file, "--output", tmp_path)
    assert "Fixed effect 1.82" in " ".join(run.stdout.split())
    assert "'yi' as the log ratio" in run.stdout
    run = sccs("pool", file, "--output", tmp_path, "--variance", "sei")
    assert (run.exit_code, "Use --se" in run.stderr) == (2, True)


@pytest.mark.parametrize(
    ("header", "holds", "named"),
    [
        ('"",study,yi,vi', "site site log variance", {}),
        ("studlab,TE,seTE,lower,upper", "site log se low high", {}),
        ("_meta_studylabel,_meta_es,_meta_se", "site log se", {}),
        ("databaseId,rr,ci95Lb,ci95Ub,logRr,seLogRr", "site ratio lower upper log se", {}),
        ("database_id,rr,ci_95_lb,ci_95_ub", "site ratio lower upper", {}),
        ("site,rr,se_log_rr", "site ratio se", {}),
        ("site,IRR,Std. err.,ll,ul", "site ratio delta lower upper", {}),
        ("site,log_ri,ri,lower,upper", "site log ratio lower upper", {}),
        ("site,estimate,conf.low,conf.high", "site log low high", {"log_ri": "estimate"}),
        ("site,irr,se", "site ratio se", {"se": "SE"}),
        ("x,y,z", "site ratio variance", {"site": "x", "ri": "y", "variance": "z"}),
    ],
)
def test_each_form_gives_the_inverse_variance_mean(tmp_path, header, holds, named):
    pooled = fixed_effect(
        [site.effects[0].curve for site in read(tmp_path, header, holds, **named)]
    )
    assert (pooled.value, pooled.se) == pytest.approx((0.48, 31.25**-0.5), abs=1e-6)


@pytest.mark.parametrize(
    ("header", "holds", "named", "message"),
    [
        ("site,estimate,se", "site ratio se", {}, "could hold a ratio or its logarithm"),
        ("site,irr,se", "site ratio delta", {}, "could be that of the ratio"),
        ("site,rr,sei", "site ratio se", {"log_ri": "rr"}, "usual name of a ratio"),
        ("site,yi,vi", "site log variance", {"se": "vi"}, "usual name of a variance"),
        ("site,yi,lower,upper", "site log lower upper", {}, "not an estimate between its limits"),
        ("site,yi,TE,se", "site log log se", {}, "Choose one with --log-ri"),
        ("site,yi,sd", "site log se", {}, "Name it with --se"),
        ("site,yi,sei", "site log se", {"se": "sey"}, "Did you mean 'sei'"),
        ("site,rr,selogrr", "site low se", {"ri": "selogrr", "site": "selogrr"}, "the same column"),
    ],
)
def test_a_scale_in_doubt_is_never_guessed(tmp_path, header, holds, named, message):
    with pytest.raises(SccsError, match=message):
        read(tmp_path, header, holds, **named)
