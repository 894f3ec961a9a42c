"""An invented market that gives a release something to store in every table and to send on every topic.

`play_history` runs to completion. `leave_unfinished` then kills the services one by one, from the last in
the flow to the first, each with work still to do. Times are Eastern, in 2028.
"""

import base64
import hashlib
import json

from tests.releases.installation import wait_until

SCOPE = "market"
WEBHOOK_SECRET = "whsec_" + base64.b64encode(b"the secret of a pinned release").decode()
KINDS_OF_WORK = {
    "metering": {"catch_up", "baselines"},
    "assessment": {"measure", "assess", "complete", "calls"},
    "billing": {"price", "capacity"},
    "alerting": {"review"},
}
QUESTIONS = [
    "/v1/readings?versions=all&meter=COLD-STORE",
    "/v1/statement?participant=CSP-A&bill_month=2028-09",
    "/v1/statement?participant=CSP-A&bill_month=2028-10",
    "/v1/corrections?bill_month=2028-10",
    "/v1/explain?participant=CSP-A",
    "/v1/explain?resource=DR-1&start=2028-06-10T21:00:00Z",
    "/v1/alerts/rules?participant=CSP-A",
    "/v1/receipts/correction",
]
PARTICIPANT_QUESTIONS = ["/v1/me", "/v1/bills", "/v1/commitments", "/v1/performance/sellers"]

# The first is billed and then corrected, the second is near its data deadline, and the third is going on.
BILLED_DAY, LATE_DAY, TODAY = "2028-06-10", "2028-08-20", "2028-10-05"
_DAYS = (BILLED_DAY, LATE_DAY, TODAY)
_INTAKE = "intake.v1.CSP-A"

FEED = """<?xml version="1.0" encoding="UTF-8"?>
<ep:EmergencyProcedures xmlns:ep="http://www.pjm.com/external/schemas/emergencyprocedures/v1">
  <EmergencyMessage>
    <messageId>7003</messageId>
    <messageType>Manual Load Dump Action</messageType>
    <pjmDrill>true</pjmDrill>
    <priority>Action</priority>
    <effectiveStartTime>2028-06-09T14:00Z</effectiveStartTime>
    <effectiveEndTime>2028-06-09T15:00Z</effectiveEndTime>
    <Region><regionName>PJM-RTO</regionName></Region>
  </EmergencyMessage>
</ep:EmergencyProcedures>
"""


def _at(day, clock):
    return f"{day}T{clock}:00-04:00"


def _csv(header, *rows):
    return "".join(f"{line}\n" for line in (header, *rows))


def _on_each_day(*rows):
    """Commitments last a day each, because every day adds entries to the ledger."""
    return [row.format(days=f"{day},{day}") for row in rows for day in _DAYS]


def _event(day):
    """A half-hour dispatch, whose first two intervals are PAIs. The other four are a Non-PAI Event."""
    span = f"RTO,{_at(day, '17:00')},{_at(day, '17:10')}"
    actions = (f"Maximum Generation Emergency Action,{span}", f"Primary Reserve Shortage,{span}")
    dispatch = f"RTO,{_at(day, '17:00')},{_at(day, '17:30')}"
    return {
        "actions": _csv("action,area,start,end", *actions),
        "dispatches": _csv("area,start,end", dispatch),
    }


def _readings(day, clock="17:00", minutes=60, **kw_by_meter):
    rows = (f"{name.replace('_', '-')},{_at(day, clock)},{minutes},{kw}" for name, kw in kw_by_meter.items())
    return _csv("meter,start,minutes,kw", *rows)


def _whole_day(day, meter, kw, event_kw):
    rows = (
        f"{meter},{_at(day, f'{hour:02}:00')},60,{event_kw if hour == 17 else kw}\n" for hour in range(24)
    )
    return "".join(rows)


def _positions(ucap_mw):
    """Less than GEN-1's commitment, so that it owes a daily deficiency charge."""
    return _csv("resource,seller,first_day,last_day,ucap_mw", f"GEN-1,GENCO,{TODAY},{TODAY},{ucap_mw}")


def _operations(day, planned_outage_mw):
    row = f"GEN-1,{_at(day, '17:00')},{_at(day, '18:00')},{planned_outage_mw}"
    return _csv("resource,start,end,planned_outage_mw", row)


def _prices(day):
    return _csv("pnode,start,lmp", *(f"PECO-1,{_at(day, clock)},1200" for clock in ("17:00", "17:05")))


_REGISTRATION = "registration,resource,meter,method,plc_kw,loss_factor,summer_kw,baseline,pnode,strike_price"
CASE = {
    "parameters": _csv("delivery_year,area,net_cone,clearing_price", "2028/2029,RTO,165.47,329.17"),
    "resources": _csv(
        "resource,type,area",
        "DR-1,demand,PECO",
        "HOMES,prd,PECO",
        "GEN-1,generation,PECO",
        "GEN-2,generation,PECO",
    ),
    "commitments": _csv(
        "resource,seller,first_day,last_day,owned_mw,ucap_mw,icap_mw",
        *_on_each_day(
            "DR-1,CSP-A,{days},2,2,2",
            "HOMES,CSP-B,{days},0.5,0.5,0.5",
            "GEN-1,GENCO,{days},55,50,",
            "GEN-2,HYDRO,{days},30,20,",
        ),
    ),
    "registrations": _csv(
        _REGISTRATION,
        "R-1,DR-1,COLD-STORE,fsl,1500,1.05,400,,,",
        "R-2,DR-1,MILL,gld,1200,1.05,900,same_day,,",
        "R-3,HOMES,STREET,fsl,1000,1,500,,PECO-1,900",
    ),
    "obligations": _csv("lse,area,first_day,last_day,ucap_mw", *_on_each_day("LSE-A,PECO,{days},70")),
    "positions": _positions(48),
    **_event(BILLED_DAY),
    "prices": _prices(BILLED_DAY),
    "operations": _operations(BILLED_DAY, 8),
    "readings": _readings(BILLED_DAY, COLD_STORE=1250, GEN_1=38000, GEN_2=29000)
    + _whole_day(BILLED_DAY, "MILL", 1100, 700)
    + _whole_day(BILLED_DAY, "STREET", 950, 700),
}
CORRECTION = _csv("meter,start,minutes,kw,version", f"COLD-STORE,{_at(BILLED_DAY, '17:00')},60,1150,2")


def play_history(product, webhook_url):
    """Returns the credentials that it made."""
    product.set_clock(_at(BILLED_DAY, "17:06"))
    destination = {"url": webhook_url, "secret": WEBHOOK_SECRET}
    product.request("PUT", "/v1/alerts/destinations/control-room", json=destination)
    product.request("PUT", "/v1/alerts/rules?participant=CSP-A", json={"shortfall": {"mw": "0.1"}})
    product.submit(**CASE)
    credentials = _make_credentials(product)
    product.catch_up()
    alert = product.request("GET", "/v1/alerts?type=shortfall&participant=CSP-A").json()["items"][0]
    product.request("POST", f"/v1/alerts/{alert['id']}/acknowledge")
    product.request("POST", f"/v1/days/{BILLED_DAY}/close")

    product.set_clock(_at(TODAY, "12:00"))
    _issue_bills(product, through="2028-09")
    product.request("POST", "/v1/readings", content=CORRECTION, headers={"Idempotency-Key": "correction"})
    _issue_bills(product, through="2028-10")

    product.submit(**_event(LATE_DAY), readings=_readings(LATE_DAY, GEN_1=47000, GEN_2=22000))
    product.publish(_INTAKE, "not a message")
    product.publish(_INTAKE, _intake_message("by-topic", csv=_readings(LATE_DAY, COLD_STORE=600)))
    product.catch_up()
    wait_until(
        lambda: product.query("SELECT FROM alerting.snapshots WHERE type = 'coverage_changed'"), "coverage"
    )
    product.catch_up()
    return credentials


def _make_credentials(product):
    def new_key(name):
        asked = {"name": name, "role": "participant", "participant": "CSP-A"}
        return product.request("POST", "/v1/keys", json=asked).json()["key"]

    credentials = {"participant_key": new_key("csp-a"), "revoked_key": new_key("csp-a-former")}
    product.request("DELETE", "/v1/keys/csp-a-former")
    link = product.request("POST", "/v1/sign-in-links").json()["path"]
    credentials["session_cookies"] = dict(product.request("GET", link).cookies)
    product.http.cookies.clear()
    return credentials | {"webhook_secret": WEBHOOK_SECRET}


def _issue_bills(product, through):
    product.catch_up()
    while (month := product.request("GET", "/v1/issued-bills/next").json()["bill_month"][:7]) <= through:
        product.request("POST", "/v1/issued-bills", json={"bill_month": month, "early": True})
        product.catch_up()


def _intake_message(submission, **body):
    return json.dumps({"type": "readings_submitted", "id": submission, **body})


def leave_unfinished(product):
    """Returns the records that some consumer had not handled when the last service was killed."""
    # The console must go on serving the API, so it is made to listen to other topics instead.
    product.kill("console")
    product.start("console", CAPSETTLE_NAMESPACE="elsewhere")
    product.set_clock(_at(TODAY, "17:02"))
    product.submit(**_event(TODAY), prices=_prices(TODAY))
    product.catch_up()

    product.stall("alerting.work", "DELETE")
    product.submit(readings=_readings(TODAY, minutes=5, COLD_STORE=1300, GEN_1=41000))
    product.set_clock(_at(TODAY, "17:07"))
    _kill_with_work_waiting(product, "alerting")

    product.submit(positions=_positions(47), readings=_readings(LATE_DAY, MILL=300))
    product.set_clock(_at(TODAY, "17:12"))
    product.catch_up()
    # After counting what is owed, metering rests fifty times as long. Starting it again ends the rest.
    product.kill("metering")
    product.start("metering")
    wait_until(lambda: any(map(_is_type("coverage_changed"), product.unhandled())), "coverage")
    product.stall("billing.work", "DELETE")
    product.submit(positions=_positions(46), readings=_readings(TODAY, GEN_2=28000))
    _kill_with_work_waiting(product, "billing")

    product.stall("registry.audit", "INSERT")
    product.submit(registrations=_csv(_REGISTRATION, "R-4,DR-1,PUMPS,fsl,300,1.05,100,,,"))
    product.catch_up()
    product.stall("assessment.work", "DELETE", when="OLD.kind IN ('assess', 'calls')")
    product.submit(registrations=_csv(_REGISTRATION, "R-5,DR-1,KILN,fsl,200,1.05,50,,,"))
    wait_until(lambda: {"assess", "calls"} <= _kinds_waiting(product, "assessment"), "the second stage")
    product.submit(readings=_readings(LATE_DAY, PUMPS=120) + _whole_day(LATE_DAY, "STREET", 950, 650))
    _kill_with_work_waiting(product, "assessment")

    product.submit(operations=_operations(LATE_DAY, 6), prices=_prices(LATE_DAY))
    product.submit(readings=_readings(LATE_DAY) + _whole_day(LATE_DAY, "MILL", 1150, 300))
    product.submit(readings=_readings(TODAY, FOUNDRY=500))
    product.catch_up()
    product.stall("metering.work", "DELETE")
    product.submit(registrations=_csv(_REGISTRATION, "R-6,DR-1,FOUNDRY,gld,800,1.05,200,same_day,,"))
    product.catch_up()
    product.stall("metering.outbox", "DELETE")
    product.submit(readings=_readings(TODAY, "17:05", minutes=5, COLD_STORE=900))
    product.submit(readings=_readings(TODAY, "17:05", minutes=5, GEN_1=43000))
    _kill_with_work_waiting(product, "metering")

    product.publish(_INTAKE, _intake_message("in-flight-csv", csv=_readings(LATE_DAY, KILN=90)))
    row = {"meter": "PUMPS", "start": _at(TODAY, "17:00"), "minutes": 60, "kw": "110"}
    product.publish(_INTAKE, _intake_message("in-flight-rows", rows=[row]))
    product.request("POST", f"/v1/days/{LATE_DAY}/close")
    product.catch_up()
    product.request("POST", f"/v1/days/{LATE_DAY}/reopen")
    product.catch_up()
    product.kill("console", "emergency", "registry")
    return _deliver_half_a_message(product, product.unhandled())


def _is_type(message_type):
    return lambda record: json.loads(record["body"])["type"] == message_type


def _kinds_waiting(product, service):
    return {kind for (kind,) in product.query(f"SELECT kind FROM {service}.work")}


def _kill_with_work_waiting(product, service):
    product.catch_up()
    wait_until(
        lambda: KINDS_OF_WORK[service] <= _kinds_waiting(product, service), f"each kind of {service} work"
    )
    product.kill(service)


def _deliver_half_a_message(product, records):
    """A release splits only messages near a megabyte, so one of its small ones is split here instead."""
    whole = next(filter(_is_type("operations_changed"), records))
    body = whole["body"].encode()
    pieces = (body[: len(body) // 2], body[len(body) // 2 :])
    shared = {"type": "part", "digest": hashlib.sha256(body).hexdigest(), "count": len(pieces)}
    first, second = (
        json.dumps(shared | {"index": index, "data": base64.b64encode(piece).decode()})
        for index, piece in enumerate(pieces)
    )
    product.stall("assessment.outbox", "DELETE")
    product.publish(whole["topic"], first, namespace="parts")
    product.start("assessment", CAPSETTLE_NAMESPACE="parts")
    wait_until(lambda: product.query("SELECT FROM assessment.parts"), "the first part to be stored")
    product.kill("assessment")
    return [record | {"body": second} if record is whole else record for record in records]
