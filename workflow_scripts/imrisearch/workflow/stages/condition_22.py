"""Condition the strain again for the comparison, whose holes follow from the 22 mode alone."""

from imrisearch.workflow.stages.condition import run

__all__ = ["run"]
