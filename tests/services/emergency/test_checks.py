"""What a receipt says of the actions and dispatches that were sent, and what is refused."""

import pytest

from capsettle.contracts.findings import InputError


def dispatch(csp, start, end, area="BGE", kind=""):
    span = f"{csp.at(start).isoformat()},{csp.at(end).isoformat() if end else ''}"
    return f"area,start,end,kind\n{area},{span},{kind}\n".encode()


def findings(receipt):
    return [(finding.code, finding.row) for finding in receipt.findings]


def test_a_receipt_has_the_likely_mistakes_of_its_own_rows(csp):
    submit = csp.register().operator.submit
    assert findings(submit("dispatches", dispatch(csp, "09:00", "10:00", "DOM"))) == [
        ("dispatch_reaches_no_one", 2)
    ]
    assert findings(submit("dispatches", dispatch(csp, "11:00", None))) == []
    [swallowed] = submit("dispatches", dispatch(csp, "18:00", "19:00")).findings
    assert "T11:00:00-04:00 has no end, so it runs on through the dispatch in BGE" in swallowed.message
    assert findings(submit("dispatches", dispatch(csp, "11:00", "18:30"))) == [("overlapping_dispatches", 2)]
    assert findings(submit("dispatches", dispatch(csp, "11:00", "12:00"))) == []

    action = f"action,area,start,end\n{{}},RTO,{csp.at('11:00').isoformat()},\n"
    assert findings(submit("actions", action.format("Primary Reserve Shortage").encode())) == [("no_pai", 2)]
    assert findings(submit("actions", action.format("Manual Load Dump Warning").encode())) == []


@pytest.mark.parametrize(("first", "second"), [("", "test"), ("test", "event")])
def test_a_test_and_a_dispatch_never_replace_each_other(csp, first, second):
    operator = csp.register().operator
    operator.submit("dispatches", dispatch(csp, "14:00", None, kind=first))
    with pytest.raises(InputError, match="cannot replace it"):
        operator.submit("dispatches", dispatch(csp, "14:00", "16:00", kind=second))
    assert csp.rows("/v1/events")["kind", "end"].rows() == [(first or "dispatch", None)]

    operator.withdraw("dispatches", dispatch(csp, "14:00", None, kind=first))
    assert operator.submit("dispatches", dispatch(csp, "14:00", "16:00", kind=second)).accepted == 1
