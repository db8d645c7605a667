"""P-values adjusted for their number, within each family of tests."""

import pandas as pd

from sccs_core.study.schema import Study

EFFECTS, MODIFIERS = "effects", "modifiers"
_METHODS = {"holm": "holm", "bonferroni": "bonferroni", "fdr": "fdr_bh"}


def modifier_tests(tests: pd.DataFrame, study: Study) -> pd.DataFrame:
    """The tests of whether an exposure's effect differs by a fixed covariate."""
    terms = tuple(
        f" without {name}:{column}"
        for name, exposure in study.exposures.items()
        for column in exposure.by
    )
    return tests[tests["reduced"].str.endswith(terms)]


def adjusted_p_values(effects: pd.DataFrame, tests: pd.DataFrame, study: Study) -> pd.DataFrame:
    from statsmodels.stats.multitest import multipletests  # slow, and the report needs only names

    families = []
    for family, rows in {EFFECTS: effects, MODIFIERS: modifier_tests(tests, study)}.items():
        if len(rows):
            # A planned test counts, whether or not it gave a p-value.
            adjusted = multipletests(rows["p"].fillna(1), method=_METHODS[study.multiplicity])[1]
            rows = rows.assign(family=family, tests=len(rows), method=study.multiplicity)
            families.append(
                rows.assign(adjusted_p=pd.Series(adjusted, rows.index)[rows["p"].notna()])
            )
    return pd.concat(families) if families else pd.DataFrame()
