# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% tags=["parameters"]
plan_file = ""
folder = ""

# %%
from IPython.display import Markdown, display

from sccs_core.reporting.sections import (
    curves,
    design,
    estimates,
    extensions,
    methods,
    result,
    time_effects,
    variants,
)
from sccs_core.reporting.stored import StoredStudy

stored = StoredStudy.load(plan_file, folder)


def show(section):
    """A section that does not apply to this study is empty."""
    if text := section(stored):
        display(Markdown(text))


# %%
show(result.title)

# %%
show(result.result)

# %%
show(design.design)

# %%
show(design.population)

# %%
show(estimates.estimates)

# %%
show(estimates.comparisons)

# %%
show(time_effects.time_effects)

# %%
show(variants.variants)

# %%
show(curves.curves)

# %%
show(extensions.quantities)

# %%
show(extensions.dependent_exposure)

# %%
show(extensions.dependent_observation)

# %%
show(estimates.further_analyses)

# %%
show(methods.methods)
