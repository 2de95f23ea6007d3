"""How to read the data: the top-level keys of a job."""

from typing import Annotated

from pydantic import Field

from plhpc.settings import Settings

Name = Annotated[str, Field(min_length=1)]


class DataSettings(Settings):
    """What the columns mean, and whatever cannot be detected from the file."""

    subject: Name
    time: Name | None = None
