import pytest

from tests.services.alerting.messages import assessed, declared, event, portfolio, site


def both_short(alerting):
    alerting.set_time(
        5, *portfolio(), declared(event()), assessed(0, site("a1", 10, 9), site("z1", 10, 2, "Zenith"))
    )


def test_a_participant_sees_nothing_of_another(alerting, receivers):
    for name in ("Acme", "Zenith"):
        alerting.add_destination(name, receivers().url, participant=name)
    both_short(alerting)
    acme, (theirs,) = alerting.client_for("Acme"), alerting.alerts("shortfall", participant="Zenith")
    for path in ("", "/history", "/destinations", "/deliveries", "/rules"):
        text = acme.get(f"/v1/alerts{path}").text
        assert "Acme" in text
        assert not any(word in text for word in ("Zenith", "z1", theirs["id"]))
    assert alerting.get("", acme, participant="Zenith")["total"] == 0
    assert alerting.get("/history", acme, alert=theirs["id"])["total"] == 0
    assert acme.get(f"/v1/alerts/{theirs['id']}").status_code == 404
    assert acme.post(f"/v1/alerts/{theirs['id']}/acknowledge").status_code == 404
    assert acme.put("/v1/alerts/rules?participant=Zenith", json={}).status_code == 403


def test_only_an_operator_sets_destinations_and_a_read_only_key_changes_nothing(alerting, receivers):
    url = receivers().url
    alerting.add_destination("hook", url, participant="Acme")
    acme, reader, path = (
        alerting.client_for("Acme"),
        alerting.client_for("Acme", "read_only"),
        "/v1/alerts/destinations/hook",
    )
    answers = [acme.put(path, json={"url": url}), acme.delete(path), acme.post(f"{path}/test")]
    answers += [acme.post(f"{path}/retry"), reader.put("/v1/alerts/rules", json={})]
    answers += [reader.post("/v1/alerts/any/acknowledge")]
    assert {answer.status_code for answer in answers} == {403}


def test_each_destination_is_sent_just_what_it_asked_for(alerting, receivers):
    url = receivers().url
    alerting.add_destination("all", url)
    alerting.add_destination("acme", url, participant="Acme")
    alerting.add_destination("grave", url, min_severity="critical")
    alerting.add_destination("events", url, types=["event"])
    both_short(alerting)
    about = {
        each["id"]: f"{each['type']} {each['participant']}"
        for each in alerting.get("")["items"] + alerting.get("", participant="Acme")["items"]
    }
    assert sorted(
        (each["destination"], about[each["alert"]]) for each in alerting.get("/deliveries")["items"]
    ) == [
        ("acme", "event Acme"),
        ("acme", "shortfall Acme"),
        ("all", "event None"),
        ("all", "shortfall Acme"),
        ("all", "shortfall Zenith"),
        ("events", "event None"),
        ("grave", "shortfall Zenith"),
    ]


def test_a_muted_type_is_recorded_and_not_sent(alerting, receivers):
    alerting.add_destination("acme", receivers().url, participant="Acme", types=["shortfall"])
    alerting.set_rules("Acme", muted=["shortfall"])
    both_short(alerting)
    alerting.set_time(200)
    assert alerting.changes("shortfall", participant="Acme") == ["open", "resolved"]
    assert alerting.get("/deliveries")["total"] == 0


def test_a_destination_cannot_be_handed_to_another_participant_with_its_queue(alerting, receivers):
    url = receivers().url
    alerting.add_destination("hook", url, participant="Acme")
    moved = alerting.operator.put("/v1/alerts/destinations/hook", json={"url": url, "participant": "Zenith"})
    assert moved.status_code == 409


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"url": "hunter2"}, "http:// or https://"),
        ({"url": "http://127.0.0.1:hunter2/"}, "http:// or https://"),
        ({"url": "http://127.0.0.1/\nhunter2"}, "control character"),
        ({"url": "http://127.0.0.1/", "secret": "hunter2"}, "whsec_"),
        ({"url": "nothing://hunter2", "kind": "apprise"}, "Apprise does not accept"),
    ],
)
def test_a_bad_destination_is_refused_with_the_cause_and_without_its_secret(alerting, given, cause):
    answer = alerting.operator.put("/v1/alerts/destinations/bad", json=given)
    assert (answer.status_code, cause in answer.text, "hunter2" in answer.text) == (422, True, False)


@pytest.mark.parametrize(
    ("given", "cause"),
    [({"shortfall": {}}, "give mw"), ({"shortfall": {"mw": "NaN"}}, "shortfall.mw"), ({"quiet": 1}, "quiet")],
)
def test_a_bad_rule_is_refused_with_the_cause(alerting, given, cause):
    answer = alerting.operator.put("/v1/alerts/rules", json=given)
    assert (answer.status_code, cause in answer.text) == (422, True)
