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

from sccs_core.reporting.sections import design, estimates, methods, result, time_effects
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
show(estimates.further_analyses)

# %%
show(methods.methods)
