"""Following up a finished search's candidate, from its strain to its folder."""

import json
from dataclasses import dataclass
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
from imrisearch.strain.sources import digest
from imrisearch.workflow.stage_table import _OTHER_STRAIN, STAGES

if TYPE_CHECKING:
    from imrisearch.follow_up._strain import Stretch


@dataclass(frozen=True)
class Follower:
    results: Results
    config: Config  # of which the stage's keys are enough
    download: DownloadConfig
    usual: FollowUpConfig
    """The search's own settings. A variant is written to a folder within the candidate's."""

    @classmethod
    def of(cls, results: Results, **changes: Any) -> "Follower":
        """changes : to the keys under `follow_up`. Those that are None are left as they were."""
        given = {key: value for key, value in changes.items() if value is not None}
        config = validate(merge(results.config, {"follow_up": given}))
        usual = FollowUpConfig(**results.config.get("follow_up", {}))
        return cls(results, config, config.data.download, usual)

    def chosen(self) -> list[Target]:
        return _targets.chosen(self.results, self.config.follow_up, self.config.rates.significant_ifar_yr)

    def find(self, name: str) -> Target:
        return _targets.find(self.results, name, self.config.rates.significant_ifar_yr)

    @property
    def _variant(self) -> str:
        """A name for how the settings differ from the usual ones, such as SEOBNRv5HM_seed-1."""
        own = self.config.follow_up
        names = {"model": own.model, "detectors": "-".join(own.detectors or ()), "seed": f"seed-{own.seed}"}
        return "_".join(name for key, name in names.items() if getattr(own, key) != getattr(self.usual, key))

    @property
    def _settings(self) -> dict[str, Any]:
        own = self.config.follow_up.model_dump(mode="json", include={"model", "detectors", "seed"})
        data = self.config.data.model_dump(mode="json", include=set(_OTHER_STRAIN))
        # A job is not handed K1's lists unless it is searched.
        for lists in (data["segment_lists"], data["veto_lists"]):
            lists.pop("K1", None)
        inputs = digest(json.dumps([data, self.config.conditioning.model_dump(mode="json")], sort_keys=True))
        return {"follow_up": own, "inputs": inputs, "method": STAGES["follow_up"].method}

    def earlier(self, target: Target) -> FollowUp | None:
        """Return the stored follow-up of the same trigger and settings, unless it lacked some data."""
        wanted = {"variant": self._variant, "settings": self._settings, "had_all_data": True}
        # Without a trigger, nothing would show that the strain has changed.
        stored = _store.stored(self.results.folder).get(target.key, []) if target.rho2 else []
        return next((each for each in stored if wanted.items() <= each.summary.items()), None)

    def stretches(self, target: Target) -> "tuple[list[Stretch], list[str]]":
        from imrisearch.workflow._candidate_strain import stretches_of

        return stretches_of(self.results, self.config, self.download, target)

    def measure(self, target: Target, asked: str = "") -> FollowUp:
        """asked : the name by which the user gave it, which its folder takes."""
        # Most jobs have no candidate, and so need none of this.
        from imrisearch.follow_up._measuring import measure
        from imrisearch.follow_up._sky_map import sky_map
        from imrisearch.workflow._candidate_strain import UNREAD

        settings = self.config.follow_up
        stretches, notes = self.stretches(target)
        random = generator(settings.seed, "follow_up", target.name)
        search_rho2 = sum(target.rho2.get(each.detector, 0) for each in stretches)
        measured = measure(stretches, target.template, random, settings.model, search_rho2)
        sky, numbers = sky_map(measured.samples, random), _summary.numbers(measured)
        numbers["warnings"] += [*target.notes, *notes]
        summary = {
            "name": target.name,
            "known_event": target.known_event,
            "gps": target.gps,
            "simulated": self.results.summary["simulated"],
            "statement": _summary.statement(numbers),
            "area_90_deg2": sky.area_deg2(0.9),
            **numbers,
            "trigger": target.key,
            "variant": self._variant,
            "had_all_data": not any(UNREAD in each for each in notes),
            **json.loads(tables.provenance(_store.KIND, self._settings)),
        }
        folder = self.results.folder / _store.FOLDER / _targets.folder_name(target, asked) / self._variant
        return _store.write(folder, summary, measured.samples, sky)
