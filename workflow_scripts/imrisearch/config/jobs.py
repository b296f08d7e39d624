"""How the work is cut into jobs, and what each job asks for. No setting here changes a result."""

from pydantic import Field

from imrisearch.config.base import Section


class JobsConfig(Section):
    """The size of jobs. It changes no result, but a new cut reruns the stages that it cuts."""

    chunk_s: int | None = Field(None, ge=256, le=2**20)
    """Seconds of data in a job, a multiple of `conditioning.cell_s`. By default 32768."""
    banks_per_job: int | None = Field(None, ge=1, le=64)
    """Sub-banks that one job filters or scores. By default all for a short input, else minutes' worth."""
    slide_blocks: int | None = Field(None, ge=1, le=100)
    """Jobs that share a chunk's time slides. By default one, or more in a long chunk."""
    memory_factor: float = Field(1.0, ge=0.1, le=100)
    """Multiplies the memory that every job asks for."""
    runtime_factor: float = Field(1.0, ge=0.1, le=100)
    """Multiplies the time that every job asks for. Raise it on slow nodes or a slow file system."""
