"""What is wrong, or worth a look, in someone's data."""

from collections.abc import Sequence

from pydantic import BaseModel, ConfigDict


class Finding(BaseModel):
    """One observation, with a stable `code` for programs and a `message` for people."""

    model_config = ConfigDict(frozen=True)

    code: str
    message: str
    subject: str | None = None
    file: str | None = None
    row: int | None = None
    column: str | None = None

    def __str__(self) -> str:
        parts = (self.file, self.row and f"row {self.row}", self.column and f"column {self.column}")
        place = ", ".join(part for part in parts if part)
        return f"{place}: {self.message}" if place else self.message


class InputError(Exception):
    """Input that cannot be used, with every cause that was found."""

    def __init__(self, problems: Sequence[Finding]) -> None:
        super().__init__("\n".join(map(str, problems)))
        self.problems = list(problems)
