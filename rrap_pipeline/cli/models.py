"""Where the quick commands get learned dependence from."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rrap_pipeline.api.designing import needs_model
from rrap_pipeline.api.fitting import learn, read_history
from rrap_pipeline.learning.model import LearnedModel
from rrap_pipeline.reliability.structure import compile_structure
from rrap_pipeline.study.errors import Caution
from rrap_pipeline.study.model import Study
from rrap_pipeline.study.text import safe_name


@dataclass(frozen=True)
class Found:
    model: LearnedModel | None = None
    warnings: tuple[Caution, ...] = ()
    version: int | None = None
    snapshot: str | None = None

    @property
    def provenance(self) -> dict[str, str]:
        if self.snapshot is None:
            return {}
        return {"Data snapshot": self.snapshot, "Model version": str(self.version or "learned on the spot")}

    def added_to(self, document: dict[str, Any]) -> dict[str, Any]:
        """A command's JSON, with where its model came from."""
        warnings = list(dict.fromkeys([*self.warnings, *document.get("warnings", ())]))
        return document | {"warnings": warnings} | ({"model_version": self.version} if self.version else {})


def bad_rows_file(study: Study, workspace: Path) -> Path:
    return workspace / "reports" / safe_name(study.name) / "bad-rows.csv"


def find_model(
    study: Study, workspace: Path, *, own_history: bool, independent: bool, seed: int, skip_bad_rows: bool
) -> Found:
    """The workspace's champion, or else a model learned on the spot, as it always is from a history given by hand."""
    study.require_components()
    if not needs_model(study, independent=independent):
        unused = Caution("--history was not read: nothing in this study is learned from it.", "unused")
        return Found(warnings=(unused,) if own_history else ())
    compile_structure(study)  # A broken structure is reported before the slow part.
    reason = "A history was given with --history."
    if not own_history:
        from rrap_pipeline.tracking.registry import load_champion
        from rrap_pipeline.tracking.workspace import Workspace

        champion = load_champion(Workspace(workspace), study)
        if champion and not champion.mismatch:
            return Found(champion.model, champion.warnings, champion.version, champion.lineage.snapshot)
        reason = "No model is registered in this workspace."
        if champion:
            reason = f"Model version {champion.version} does not suit this study. {champion.mismatch}"
    history = read_history(study, skip_bad_rows=bad_rows_file(study, workspace) if skip_bad_rows else None)
    notice = f"{reason} A model was learned on the spot and not stored; `rrap train` registers one."
    return Found(
        learn(study, history, seed=seed), (Caution(notice, "learned_on_the_spot"),), snapshot=history.fingerprint()
    )
