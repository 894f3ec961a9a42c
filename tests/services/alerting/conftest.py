import pytest

from capsettle.contracts.access import Principal, system
from capsettle.contracts.messages.emergency import ClockSet
from tests.services.alerting.messages import at, revisions


class Alerting:
    """The alerting service alone. A test gives it the other services' messages, and asks for its alerts."""

    def __init__(self, pipeline):
        self._pipeline = pipeline
        self.runtime = pipeline.services["alerting"]
        self.operator = pipeline.http("alerting", system("olga"))

    def client_for(self, participant, role="participant"):
        holder = Principal(name=f"{participant}-key", role=role, participant=participant)
        return self._pipeline.http("alerting", holder)

    def sql(self, statement):
        return self._pipeline.sql("alerting", statement)

    def receive(self, *messages):
        self._pipeline.deliver("alerting", *messages)
        self._pipeline.run_until_quiet()
        assert self.sql("SELECT reason FROM parked UNION SELECT blocked FROM work") == []

    def set_time(self, minutes, *messages):
        self.receive(ClockSet(revision=next(revisions), now=at(minutes)), *messages)

    def get(self, path, client=None, **params):
        return (client or self.operator).get(f"/v1/alerts{path}", params=params).raise_for_status().json()

    def alerts(self, type, **params):
        return self.get("", type=type, **params)["items"]

    def changes(self, type, **params):
        return [row["state"] for row in self.get("/history", type=type, **params)["items"]]

    def set_rules(self, participant=None, **rules):
        params = {"participant": participant} if participant else {}
        self.operator.put("/v1/alerts/rules", params=params, json=rules).raise_for_status()
        self.receive()

    def add_destination(self, name, url, **more):
        path = f"/v1/alerts/destinations/{name}"
        return self.operator.put(path, json={"url": url, **more}).raise_for_status().json()


@pytest.fixture
def alerting(new_pipeline):
    return Alerting(new_pipeline(services=["alerting"]).stack)
