"""How often pooled and calibrated 95% intervals hold the truth, in seeded simulations."""

import math
from functools import cache
from itertools import product

import numpy as np
from scipy import sparse

from sccs_core.models.calibration_posterior import fit_bayesian_null
from sccs_core.models.conditional import ConditionalFit
from sccs_core.models.pooling import fixed_effect
from sccs_core.models.profile_grid import profile_curve
from sccs_core.models.random_effects import random_effects

REPLICATES, EXPOSED_SHARE, TRUTH = 500, 0.1, math.log(2)
EVENTS = (300, 60, 10, 100, 30)


@cache
def site(exposed, events):
    days = sparse.csr_array([[1 - EXPOSED_SHARE, EXPOSED_SHARE]])
    counts = sparse.csr_array([[float(events - exposed), exposed]])
    return profile_curve(ConditionalFit(days, counts, np.array([[0.0], [1.0]])), np.ones(1))


def pooling(sites, tau):
    rng, events, covered = np.random.default_rng(1), EVENTS[:sites], []
    for _ in range(REPLICATES):
        odds = np.exp(rng.normal(TRUTH, tau, sites)) * EXPOSED_SHARE / (1 - EXPOSED_SHARE)
        curves = list(map(site, rng.binomial(events, odds / (1 + odds)), events))
        pooled = fixed_effect(curves), random_effects(curves).mean
        covered.append([one.lower < TRUTH < one.upper for one in pooled])
    return np.mean(covered, axis=0)


def calibration(controls, bias=0.3, spread=0.2, queries=20):
    rng, covered = np.random.default_rng(1), []
    for _ in range(REPLICATES):
        se = rng.uniform(0.05, 0.3, controls + queries)
        errors = rng.normal(bias, np.hypot(spread, se))
        null = fit_bayesian_null(errors[:controls], se[:controls])
        errors, se = errors[controls:], se[controls:]
        found = null.calibrate(TRUTH + errors, se)
        covered.append([np.abs(errors) < 1.96 * se, (found.lower < TRUTH) & (found.upper > TRUTH)])
    return np.mean(covered, axis=(0, 2))


if __name__ == "__main__":
    print("| Sites | Tau | Fixed effect | Random effects |")
    for sites, tau in product((2, 3, 5), (0, 0.25, 0.5, 1)):
        print("| {} | {} | {:.1%} | {:.1%} |".format(sites, tau, *pooling(sites, tau)), flush=True)
    print("\n| Negative controls | Plain | Calibrated |")
    for controls in (5, 10, 20, 50, 100):
        print("| {} | {:.1%} | {:.1%} |".format(controls, *calibration(controls)), flush=True)
