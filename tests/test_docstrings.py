"""Every public name is documented in NumPy's style, and its example runs.

A docstring's example can say that it goes on from another name's. The examples of a class's
methods go on from that of the class.
"""

import doctest
import inspect
import re
from functools import cache

import pytest
from support.public import PUBLIC, members

# Public by its spelling, but documented as having no stable form.
WITHOUT_EXAMPLE = {"end_model"}


MEMBERS = {
    f"{name}.{member}": value
    for name, cls in PUBLIC.items()
    if inspect.isclass(cls)
    for member, value in members(cls).items()
}
METHODS = {name: value for name, value in MEMBERS.items() if inspect.isroutine(value)}
WITH_SECTIONS = PUBLIC | METHODS


def docstring(value):
    # Not inspect.getdoc, which would accept an inherited one.
    return inspect.cleandoc(value.__doc__ or "")


def sections(value):
    _, *parts = re.split(r"(?m)^(\w+)\n-{4,}\n", docstring(value))
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(section):
    """The names that a section describes. One entry can have several."""
    described = re.findall(r"(?m)^(\S[^:\n]*)(?::.*)?\n +\S", section)
    return [name.strip(" *") for names in described for name in names.split(",")]


def parameters(value):
    if inspect.isclass(value):
        # Users are given results, and do not construct them.
        made_by_users = "__init__" in vars(value) and not hasattr(value, "__dataclass_fields__")
        return parameters(value.__init__) if made_by_users else []
    return [name for name in inspect.signature(value).parameters if name != "self"]


@pytest.mark.parametrize("name", WITH_SECTIONS)
def test_a_public_name_documents_its_parameters_result_and_errors(name):
    value = WITH_SECTIONS[name]
    documented = sections(value)
    assert re.match(r".+\.\n\n", docstring(value)), "start with a summary of one line"
    assert sorted(entries(documented.get("Parameters", ""))) == sorted(parameters(value))
    assert ">>> " in documented.get("Examples", "")
    if inspect.isroutine(value):
        source = inspect.getsource(value)
        assert entries(documented.get("Returns", ""))
        assert "raise " not in source or "SccsError" in entries(documented.get("Raises", ""))
        assert "warn" not in source or "SccsWarning" in entries(documented.get("Warns", ""))


@pytest.mark.parametrize("name", sorted(MEMBERS.keys() - METHODS.keys()))
def test_a_public_attribute_is_described_and_shown(name):
    owner, attribute = name.split(".")
    documented = sections(PUBLIC[owner])
    if isinstance(MEMBERS[name], property):
        assert docstring(MEMBERS[name])
    else:
        assert attribute in entries(documented.get("Attributes", ""))
    assert attribute in WITHOUT_EXAMPLE or re.search(rf"\.{attribute}\b", documented["Examples"])


def run_example(name):
    """Run an example after those that it goes on from, and give the variables that it leaves."""
    text = docstring(WITH_SECTIONS[name])
    if name in METHODS:
        variables = dict(variables_of_class(name.partition(".")[0]))
    else:
        earlier = re.search(r"goes on from the example of `(\w+)`", text)
        variables = run_example(earlier[1]) if earlier else {}
    example = doctest.DocTestParser().get_doctest(text, variables, name, None, 0)
    runner, failures = doctest.DocTestRunner(False, False, doctest.NORMALIZE_WHITESPACE), []
    runner.run(example, out=failures.append, clear_globs=False)
    assert not failures, "".join(failures)
    return example.globs


variables_of_class = cache(run_example)


@pytest.mark.filterwarnings("error::sccs_core.SccsWarning")
@pytest.mark.parametrize("name", WITH_SECTIONS)
def test_an_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (variables_of_class if inspect.isclass(WITH_SECTIONS[name]) else run_example)(name)


def test_the_results_of_the_functions_count_as_public():
    assert {"LikelihoodRatioTest", "RResult", "SplineResult", "NonparaSCCS"} < PUBLIC.keys()
    assert {"SCCSResult.nobs", "SCCS.from_study", "NonparaSCCS.age_curve"} < MEMBERS.keys()
