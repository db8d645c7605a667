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

from sccs_core.report.validation import sections
from sccs_core.report.validation.stored import StoredValidation

stored = StoredValidation.load(plan_file, folder)

# %%
display(Markdown(sections.overview(stored)))

# %%
display(Markdown(sections.experiments(stored)))

# %%
display(Markdown(sections.published(stored)))

# %%
display(Markdown(sections.answer_rates(stored)))

# %%
display(Markdown(sections.studies(stored)))

# %%
display(Markdown(sections.methods(stored)))
