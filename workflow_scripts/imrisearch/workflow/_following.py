"""Following up a finished search's candidate, from its strain to its folder."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from imrisearch import tables
from imrisearch.config._follow_up import FollowUpConfig
from imrisearch.config.data import DownloadConfig
from imrisearch.config.load import merge, validate
from imrisearch.config.model import Config
from imrisearch.follow_up import _store, _summary, _targets
from imrisearch.follow_up._store import FollowUp
from imrisearch.follow_up._targets import Target
from imrisearch.results.folder import Results
from imrisearch.seeds import generator
from imrisearch.workflow.stage_table import STAGES

if TYPE_CHECKING:
    from imrisearch.follow_up._strain import Stretch


@dataclass(frozen=True)
class Follower:
    results: Results
    config: Config  # of which the stage's keys are enough
    download: DownloadConfig
    usual_model: str
    """The search's own. Another is written to a folder of its name within the candidate's."""

    @classmethod
    def of(cls, results: Results, **changes: Any) -> "Follower":
        """changes : to the keys under `follow_up`. Those that are None are left as they were."""
        given = {key: value for key, value in changes.items() if value is not None}
        config = validate(merge(results.config, {"follow_up": given}))
        usual = FollowUpConfig(**results.config.get("follow_up", {}))
        return cls(results, config, config.data.download, usual.model)

    def chosen(self) -> list[Target]:
        return _targets.chosen(self.results, self.config.follow_up, self.config.rates.significant_ifar_yr)

    def find(self, name: str) -> Target:
        return _targets.find(self.results, name, self.config.rates.significant_ifar_yr)

    @property
    def _settings(self) -> dict[str, Any]:
        own = self.config.follow_up.model_dump(mode="json", include={"model", "detectors", "seed"})
        return {"follow_up": own, "method": STAGES["follow_up"].method}

    def earlier(self, target: Target) -> FollowUp | None:
        """Return the stored follow-up of the same trigger with the same settings, if there is one."""
        stored = _store.stored(self.results.folder).get(target.key, [])
        return next((each for each in stored if each.summary["settings"] == self._settings), None)

    def _folder(self, target: Target, asked: str) -> Path:
        folder, model = (
            self.results.folder / _store.FOLDER / _targets.folder_name(target, asked),
            self.config.follow_up.model,
        )
        return folder if model == self.usual_model else folder / model

    def stretches(self, target: Target) -> "tuple[list[Stretch], list[str]]":
        from imrisearch.workflow._candidate_strain import stretches_of

        return stretches_of(self.results, self.config, self.download, target)

    def measure(self, target: Target, asked: str = "") -> FollowUp:
        """asked : the name by which the user gave it, which its folder takes."""
        # Most jobs have no candidate, and so need none of this.
        from imrisearch.follow_up._measuring import measure
        from imrisearch.follow_up._sky_map import sky_map

        settings = self.config.follow_up
        stretches, notes = self.stretches(target)
        random = generator(settings.seed, "follow_up", target.name)
        search_rho2 = sum(target.rho2.get(each.detector, 0) for each in stretches)
        measured = measure(stretches, target.template, random, settings.model, search_rho2)
        sky, numbers = sky_map(measured.samples, random), _summary.numbers(measured)
        if target.template is None:
            notes.append("The search did not list this event, so a weak, light signal may have been missed.")
        numbers["warnings"] += notes
        summary = {
            "name": target.name,
            "known_event": target.known_event,
            "gps": target.gps,
            "simulated": self.results.summary["simulated"],
            "statement": _summary.statement(numbers),
            "area_90_deg2": sky.area_deg2(0.9),
            **numbers,
            "trigger": target.key,
            **json.loads(tables.provenance(_store.KIND, self._settings)),
        }
        return _store.write(self._folder(target, asked), summary, measured.samples, sky)
