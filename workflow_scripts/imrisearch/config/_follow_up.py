"""Settings of the follow-up."""

from typing import Literal

from pydantic import Field

from imrisearch.config.base import Section
from imrisearch.config.data import DetectorName

FollowUpModel = Literal["IMRPhenomXHM", "SEOBNRv5HM"]


class FollowUpConfig(Section):
    """Which candidates get a posterior, a sky map and a Bayes factor. Each takes about half a CPU minute."""

    significant: bool = True
    """Follow up every significant new candidate."""
    loudest: int = Field(0, ge=0, le=1000)
    """Also so many of the most significant new candidates, whatever their IFAR."""
    names: tuple[str, ...] = Field((), max_length=1000)
    """Also these candidates or known events. Put a candidate's name in quotes, or it is read as a number."""
    model: FollowUpModel = "IMRPhenomXHM"
    """The waveform model. SEOBNRv5HM needs pyseobnr, and takes 10 to 60 minutes."""
    detectors: tuple[DetectorName, ...] | None = Field(None, min_length=1)
    """The detectors to use. By default all that have data, whether or not they were searched."""
    seed: int = Field(0, ge=0, lt=2**63)
    """Seed of the sampler."""
