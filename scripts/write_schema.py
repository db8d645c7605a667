"""Write `config/study.schema.json` from the model."""

from pathlib import Path

from sccs_core.study.json_schema import json_schema

(Path(__file__).parents[1] / "config" / "study.schema.json").write_text(json_schema())
