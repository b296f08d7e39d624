"""Settings of the bank studies, which the target `studies` runs."""

from pydantic import Field

from imrisearch.config.bank import AlignedModel
from imrisearch.config.base import Section


class StudyConfig(Section):
    """Tests of the bank on fresh signals."""

    other_models: tuple[AlignedModel, ...] = ("IMRPhenomXHM", "IMRPhenomTHM")
    """Models tested beside the one that built the bank."""
    waveforms: int = Field(1000, ge=10, le=10_000)
    """Runs of the bank's own model, each at its own mass ratio and spins."""
    other_waveforms: int = Field(400, ge=10, le=10_000)
    """Runs of each other model."""
    signals_per_bank: int = Field(300, ge=1, le=10_000)
    """Signals matched in each sub-bank, made by scaling the runs in total mass."""
    shards: int = Field(4, ge=1, le=10)
    """Jobs that share each model's runs."""
    seed: int = Field(0, ge=0)
    """Seed of the test signals. They never repeat the bank's own samples."""
