"""Settings of the report."""

from imrisearch.config.base import Section


class ReportConfig(Section):
    """What the report shows."""
