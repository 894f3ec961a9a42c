import pytest

from tests.alerting.results import assessed, declared, event, portfolio, site


def both_short(desk):
    desk.time_is(
        5, *portfolio(), declared(event()), assessed(0, site("a1", 10, 9), site("z1", 10, 2, "Zenith"))
    )


def test_a_participant_sees_nothing_of_another(desk, receivers):
    for name in ("Acme", "Zenith"):
        desk.adds(name, receivers().url, participant=name)
    both_short(desk)
    acme, (theirs,) = desk.key_of("Acme"), desk.alerts("shortfall", participant="Zenith")
    for path in ("", "/history", "/destinations", "/deliveries", "/rules"):
        text = acme.get(f"/v1/alerts{path}").text
        assert "Acme" in text
        assert not any(word in text for word in ("Zenith", "z1", theirs["id"]))
    assert desk.get("", acme, participant="Zenith")["total"] == 0
    assert desk.get("/history", acme, alert=theirs["id"])["total"] == 0
    assert acme.get(f"/v1/alerts/{theirs['id']}").status_code == 404
    assert acme.post(f"/v1/alerts/{theirs['id']}/acknowledge").status_code == 404
    assert acme.put("/v1/alerts/rules?participant=Zenith", json={}).status_code == 403


def test_only_an_operator_sets_destinations_and_a_read_only_key_changes_nothing(desk, receivers):
    url = receivers().url
    desk.adds("hook", url, participant="Acme")
    acme, reader, path = desk.key_of("Acme"), desk.key_of("Acme", "read_only"), "/v1/alerts/destinations/hook"
    answers = [acme.put(path, json={"url": url}), acme.delete(path), acme.post(f"{path}/test")]
    answers += [acme.post(f"{path}/retry"), reader.put("/v1/alerts/rules", json={})]
    answers += [reader.post("/v1/alerts/any/acknowledge")]
    assert {answer.status_code for answer in answers} == {403}


def test_each_destination_is_sent_just_what_it_asked_for(desk, receivers):
    url = receivers().url
    desk.adds("all", url)
    desk.adds("acme", url, participant="Acme")
    desk.adds("grave", url, min_severity="critical")
    desk.adds("events", url, types=["event"])
    both_short(desk)
    about = {
        each["id"]: f"{each['type']} {each['participant']}"
        for each in desk.get("")["items"] + desk.get("", participant="Acme")["items"]
    }
    assert sorted(
        (each["destination"], about[each["alert"]]) for each in desk.get("/deliveries")["items"]
    ) == [
        ("acme", "event Acme"),
        ("acme", "shortfall Acme"),
        ("all", "event None"),
        ("all", "shortfall Acme"),
        ("all", "shortfall Zenith"),
        ("events", "event None"),
        ("grave", "shortfall Zenith"),
    ]


def test_a_muted_type_is_recorded_and_not_sent(desk, receivers):
    desk.adds("acme", receivers().url, participant="Acme", types=["shortfall"])
    desk.sets_rules("Acme", muted=["shortfall"])
    both_short(desk)
    desk.time_is(200)
    assert desk.changes("shortfall", participant="Acme") == ["open", "resolved"]
    assert desk.get("/deliveries")["total"] == 0


def test_a_destination_cannot_be_handed_to_another_participant_with_its_queue(desk, receivers):
    url = receivers().url
    desk.adds("hook", url, participant="Acme")
    moved = desk.operator.put("/v1/alerts/destinations/hook", json={"url": url, "participant": "Zenith"})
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
def test_a_bad_destination_is_refused_with_the_cause_and_without_its_secret(desk, given, cause):
    answer = desk.operator.put("/v1/alerts/destinations/bad", json=given)
    assert (answer.status_code, cause in answer.text, "hunter2" in answer.text) == (422, True, False)


@pytest.mark.parametrize(
    ("given", "cause"),
    [({"shortfall": {}}, "give mw"), ({"shortfall": {"mw": "NaN"}}, "shortfall.mw"), ({"quiet": 1}, "quiet")],
)
def test_a_bad_rule_is_refused_with_the_cause(desk, given, cause):
    answer = desk.operator.put("/v1/alerts/rules", json=given)
    assert (answer.status_code, cause in answer.text) == (422, True)
