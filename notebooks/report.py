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

from sccs_core.report.layouts import sections
from sccs_core.report.stored import StoredStudy

stored = StoredStudy.load(plan_file, folder)

# %%
for section in sections(stored):
    display(Markdown(section))
