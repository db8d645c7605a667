"""Patient-level data between jobs, as Parquet or plain arrays. Reading them runs no code."""

import dataclasses
import json
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ConfigDict, TypeAdapter
from scipy import sparse

from sccs_core.analysis.runner import AnalysisFailedError, AnalysisRun
from sccs_core.design.analysis_data import AnalysisData
from sccs_core.design.cells import Cells
from sccs_core.estimation.formatting import format_series
from sccs_core.prepare.cases import LoadedData
from sccs_core.sources.extracts import AnyExtract, stored_extract
from sccs_core.sources.series import CaseSeries
from sccs_core.study.schema import Study

_Data = tuple[CaseSeries, dict[str, list[Any]], Cells, dict[str, np.ndarray]]
"""The cases, the columns of their attrition, their cells, and what their method has learnt."""
# No name in a study starts with a tab, so these keys can mark the arrays.
_NUMBERS, _TEXTS, _SPARSE = "\tnumbers", "\ttexts", "\tsparse"


def read_extract(folder: Path | None) -> AnyExtract | None:
    """Read a study's extract. One whose files are read as they are has none."""
    return stored_extract(folder) if folder else None


def write_run(run: AnalysisRun, path: Path) -> None:
    """Store an analysis's prepared data, or else why it has none."""
    contents: dict[str, object] = {"study": run.study.model_dump(mode="json")}
    if run.failure:
        contents["failure"] = run.failure.status, run.failure.reason
    else:
        data, prepared = run.data, run.data.prepared
        attrition = data.attrition.to_dict("list")
        contents["data"] = data.series, attrition, prepared.cells, prepared.learnt
    arrays: list[np.ndarray] = []
    text = json.dumps(contents, default=partial(_as_json, arrays))
    with path.open("wb") as file:
        np.savez(file, *arrays, contents=np.frombuffer(text.encode(), np.uint8))


def read_run(
    path: Path, study: Study | None = None, source: LoadedData | None = None
) -> AnalysisRun:
    """Read what `write_run` stored. A `study` adds the settings that only the checks need."""
    with np.load(path, allow_pickle=False) as arrays:
        contents = json.loads(arrays["contents"].tobytes(), object_hook=partial(_array, arrays))
    stored_study = Study.model_validate(contents["study"])

    def load() -> AnalysisData:
        if run.failure:
            raise run.failure
        types = TypeAdapter[_Data](_Data, config=ConfigDict(arbitrary_types_allowed=True))
        series, columns, cells, learnt = types.validate_python(contents["data"])
        attrition = pd.DataFrame(columns).astype({"records": "Int64"})
        data = format_series(stored_study, series, attrition, learnt, cells)
        # The stored attrition has the method's notes already.
        return dataclasses.replace(data, attrition=attrition)

    run = AnalysisRun(study or stored_study, source, load)
    run.failure = AnalysisFailedError(*contents["failure"]) if "failure" in contents else None
    return run


def _as_json(arrays: list[np.ndarray], value: Any) -> Any:
    """Set each array aside, and leave its number in its place."""
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, sparse.csr_array):
        return {_SPARSE: [value.data, value.indices, value.indptr, value.shape]}
    if value.dtype == object:
        # NumPy would pickle an array of texts.
        return {_TEXTS: value.tolist()}
    arrays.append(value)
    return {_NUMBERS: f"arr_{len(arrays) - 1}"}


def _array(arrays: Mapping[str, np.ndarray], stored: dict[str, Any]) -> Any:
    if _SPARSE in stored:
        *parts, shape = stored[_SPARSE]
        return sparse.csr_array(tuple(parts), shape=tuple(shape))
    if _TEXTS in stored:
        return np.array(stored[_TEXTS], object)
    return arrays[stored[_NUMBERS]] if _NUMBERS in stored else stored
