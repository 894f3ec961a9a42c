"""What a change would do to the bills."""

from decimal import Decimal

from pydantic import BaseModel, Field


class DollarChange(BaseModel):
    """One participant's bill line for one month of events or days, summed over its instalments."""

    participant: str | None = Field(description="Blank for money that reaches no participant.")
    line: str
    event_month: str
    before: Decimal
    after: Decimal
    change: Decimal = Field(description="Zero if the same amount only moves to other months' bills.")
    final: bool = Field(description="It rests on a day or a month whose results are final.")
    issued: bool = Field(description="It is on an issued bill, so the change would come as an adjustment.")


class BillEffect(BaseModel):
    dollars: list[DollarChange] = Field([], description="The lines that would move, among those you may see.")
    unknown: str | None = Field(None, description="Why the dollars could not be worked out, if so.")
    caveats: list[str] = Field([], description="Why the real change may move other amounts than these.")

    def largest_first(self) -> list[DollarChange]:
        return sorted(self.dollars, key=lambda line: -abs(line.change))
