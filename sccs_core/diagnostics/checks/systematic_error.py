"""Whether the negative controls of a study of many pairs show a systematic error."""

from sccs_core.diagnostics.contract import Diagnostic

# No single model can give this check. The calibration makes its rows, from all pairs together.
SYSTEMATIC_ERROR = Diagnostic(
    name="systematic_error",
    run=None,
    item="R7",
    title="Systematic error",
    scale="ratio",
    explanation="A negative control has no effect, so its estimate shows what bias is left.",
    blinding="numbers",
    small_count_values="of_controls",
    small_count_figure="hidden",
    gate="must_pass",
)
