"""A PAI in which two participants both fall short. Every name of the rival holds one telling word."""

from contextlib import ExitStack, contextmanager
from datetime import date, datetime

from tests.support.installation import Installation

OWN, RIVAL, FORMER = "Kestrel Power", "Zugzwang Energy", "Last Year Ltd"
RIVALS_WORD = "zugzwang"
DAY = date(2028, 7, 18)
QUIET_DAY = date(2028, 7, 10)  # its dispatch reaches no one, so closing it changes no result
DURING = datetime.fromisoformat("2028-07-18T15:10:00-04:00")
_START, _END, _YEAR = "2028-07-18T14:00:00-04:00", "2028-07-18T15:00:00-04:00", "2028-06-01,2029-05-31"

# The ratio and the credit rate are published, so that nothing a participant may see depends on its rival.
FILES = {
    "parameters": "delivery_year,area,net_cone,clearing_price\n2028/2029,RTO,257.30,325\n",
    "resources": """resource,type,area,capacity_mw
KESTREL-DR,demand,RTO,
ZUGZWANG-DR,demand,RTO,
ZUGZWANG-GEN,generation,RTO,613.37
JOINT-GEN,generation,RTO,200
""",
    "commitments": f"""resource,seller,first_day,last_day,owned_mw,ucap_mw,icap_mw
KESTREL-DR,{OWN},{_YEAR},2,2,2
JOINT-GEN,{OWN},{_YEAR},60,50,
ZUGZWANG-DR,{RIVAL},{_YEAR},9.1733,9.1733,8.6411
ZUGZWANG-GEN,{RIVAL},{_YEAR},613.37,587.93,
JOINT-GEN,{RIVAL},{_YEAR},131.77,119.53,
ZUGZWANG-DR,{FORMER},2027-06-01,2028-05-31,1,1,1
ZUGZWANG-GEN,{FORMER},2027-06-01,2028-05-31,1,1,
""",
    "registrations": """registration,resource,meter,method,plc_kw,loss_factor,summer_kw
KESTREL-REG,KESTREL-DR,KESTREL-M1,fsl,2500,1,2000
ZUGZWANG-REG,ZUGZWANG-DR,ZUGZWANG-M1,fsl,7919.37,1.0371,6133.19
ZUGZWANG-REG,ZUGZWANG-DR,ZUGZWANG-M2,fsl,3571.43,1.0371,2507.91
""",
    "obligations": f"lse,area,first_day,last_day,ucap_mw\nZugzwang Retail,RTO,{_YEAR},4441.77\n",
    "published": "start,kind,balancing_ratio,credit_rate\n"
    + "".join(f"2028-07-18T14:{minute:02}:00-04:00,pai,0.9,100\n" for minute in range(0, 60, 5)),
    "actions": f"action,area,start,end\nManual Load Dump Action,RTO,{_START},{_END}\n",
    "dispatches": f"""area,lead_minutes,start,end,registration
RTO,,{_START},{_END},
RTO,,2028-07-18T11:00:00-04:00,2028-07-18T12:00:00-04:00,ZUGZWANG-REG
PEPCO,,{QUIET_DAY}T11:00:00-04:00,{QUIET_DAY}T11:05:00-04:00,
""",
    "operations": f"resource,start,end,planned_outage_mw\nZUGZWANG-GEN,{_START},{_END},17.731\n",
}


def hourly(meter, kw, hours=(14,)):
    rows = "".join(f"{meter},2028-07-18T{hour:02}:00:00-04:00,60,{kw}\n" for hour in hours)
    return f"meter,start,minutes,kw\n{rows}".encode()


@contextmanager
def with_two_sellers(stack):
    """The stack as an `Installation`, with the event settled. Tests add to it under names of their own."""
    with ExitStack() as cleanup:
        made = Installation(stack, cleanup)
        made.own_key = made.key("participant", OWN, "kestrel-staff")
        made.rivals_key = made.key("participant", RIVAL, "zugzwang-staff")
        made.operator.set_clock(DURING)
        for table, text in FILES.items():
            assert made.operator.submit(table, text.encode(), id=f"all-{table}").rejected == 0
        made.operator.submit("readings", hourly("JOINT-GEN", 100_000))
        made.client(made.own_key).submit("readings", hourly("KESTREL-M1", 1700))
        rival = made.client(made.rivals_key)
        rival.submit("readings", hourly("ZUGZWANG-M1", 5333.71, (11, 14)), id="zugzwang-sites")
        rival.submit("readings", hourly("ZUGZWANG-GEN", 311_731.9), id="zugzwang-unit")
        rival.submit("readings", hourly("ZUGZWANG-UNREGISTERED", 8231.57), id="zugzwang-held")
        assert [each.blocked for each in made.catch_up() if each.blocked] == []
        yield made
