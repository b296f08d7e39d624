"""The base of every config section."""

import pydantic


class Section(pydantic.BaseModel):
    """Frozen, closed to unknown keys, and documented by the docstring under each field."""

    model_config = pydantic.ConfigDict(
        frozen=True, extra="forbid", use_attribute_docstrings=True, allow_inf_nan=False
    )
