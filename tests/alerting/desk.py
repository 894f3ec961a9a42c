"""The alerting service inside the test's process, on a real database: it is told things, and then asked."""

from fastapi.testclient import TestClient

from capsettle.contracts.access import Principal, system
from capsettle.contracts.messages.emergency import ClockSet
from capsettle.runtime import inbox, work
from capsettle.runtime.bus import Record
from capsettle.runtime.peers import peer_headers
from tests.alerting.results import at, revisions


class Desk:
    def __init__(self, runtime, app):
        self.runtime, self.app = runtime, app
        self.operator = self._client(system("olga"))

    def _client(self, principal):
        secret = self.runtime.settings.service_secret.get_secret_value()
        return TestClient(self.app, headers=peer_headers(secret, principal))

    def key_of(self, participant, role="participant"):
        return self._client(Principal(name=f"{participant}-desk", role=role, participant=participant))

    def sql(self, statement):
        with self.runtime.database.transaction() as tx:
            result = tx.execute(statement)
            return result.all() if result.returns_rows else None

    def hears(self, *messages):
        records = [Record(each.topic.value, each.model_dump_json().encode()) for each in messages]
        inbox.take(self.runtime, records)
        while work.Worker(self.runtime).run_some():
            pass
        assert self.sql("SELECT reason FROM parked UNION SELECT blocked FROM work") == []

    def time_is(self, minutes, *messages):
        self.hears(ClockSet(revision=next(revisions), now=at(minutes)), *messages)

    def get(self, path, client=None, **params):
        return (client or self.operator).get(f"/v1/alerts{path}", params=params).raise_for_status().json()

    def alerts(self, type, **params):
        return self.get("", type=type, **params)["items"]

    def changes(self, type, **params):
        return [row["state"] for row in self.get("/history", type=type, **params)["items"]]

    def sets_rules(self, participant=None, **rules):
        params = {"participant": participant} if participant else {}
        self.operator.put("/v1/alerts/rules", params=params, json=rules).raise_for_status()
        self.hears()

    def adds(self, name, url, **more):
        path = f"/v1/alerts/destinations/{name}"
        return self.operator.put(path, json={"url": url, **more}).raise_for_status().json()
