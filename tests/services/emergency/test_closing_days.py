"""An operator makes a day final, or provisional again."""


def test_a_closed_day_can_be_reopened_and_repeating_either_changes_nothing(csp):
    csp.register().dispatch()

    def final_after(action):
        csp.operator.request("POST", f"/v1/days/{csp.day}/{action}")
        return csp.rows("/v1/days")["final"].item()

    assert [final_after(action) for action in ("close", "close", "reopen", "reopen")] == [
        True,
        True,
        False,
        False,
    ]
    audited = [action for action in csp.rows("/v1/audit")["action"] if action.endswith("_day")]
    assert sorted(audited) == ["close_day", "reopen_day"]
