"""Settings of the report."""

from pydantic import Field

from imrisearch.config.base import Section


class ReportConfig(Section):
    """What the report shows. A candidate's page takes about a second to draw."""

    candidate_pages: int = Field(10, ge=0, le=1000)
    """Pages for the most significant new candidates."""
    known_event_pages: int = Field(5, ge=0, le=1000)
    """Pages for the most significant known events and hardware injections."""
    vetoed_pages: int = Field(5, ge=0, le=1000)
    """Pages for the loudest vetoed candidates."""
    table_rows: int = Field(50, ge=1, le=5000)
    """Rows in each table of candidates. `candidates.csv` holds them all."""
