"""Settings of the follow-up."""

import re
from typing import Any, Literal

from pydantic import Field, field_validator

from imrisearch.config.base import Section
from imrisearch.config.data import DetectorName

FollowUpModel = Literal["IMRPhenomXHM", "SEOBNRv5HM"]


class FollowUpConfig(Section):
    """Which candidates get a posterior, a sky map and a Bayes factor. Each takes up to a CPU minute."""

    significant: bool = True
    """Follow up every significant new candidate."""
    loudest: int = Field(0, ge=0, le=1000)
    """Also so many of the most significant new candidates, whatever their IFAR."""
    names: tuple[str, ...] = Field((), max_length=1000)
    """Also these candidates or known events, by name or GPS time."""
    model: FollowUpModel = "IMRPhenomXHM"
    """The waveform model. SEOBNRv5HM needs pyseobnr, and takes a quarter of an hour or more."""
    detectors: tuple[DetectorName, ...] | None = Field(None, min_length=1)
    """The detectors to use. By default all that have data, whether or not they were searched."""
    seed: int = Field(0, ge=0, lt=2**63)
    """Seed of the sampler."""

    @field_validator("names", mode="before")
    @classmethod
    def _numbers_as_names(cls, names: Any) -> Any:
        """YAML reads 190412_053044 as a number of twelve digits."""
        if not isinstance(names, list | tuple):
            return names
        texts = (str(each) if type(each) in (int, float) else each for each in names)
        return [
            re.sub(r"^(\d{6})(\d{6})$", r"\1_\2", each) if isinstance(each, str) else each for each in texts
        ]
