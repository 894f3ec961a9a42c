"""One CSP with one site: PLC 3,000 kW, firm level 1,000 kW, so 2 MW is expected of it."""

from datetime import date, datetime, time, timedelta

import polars as pl

from capsettle.rules.calendar import EASTERN

# The rate is $100 for a MW and an interval, and half of that outside a PAI.
CENTS_PER_MW = 5_000
PARAMETERS = b"delivery_year,area,charge_rate,clearing_price\n2028/2029,RTO,100,300\n"


def register_market(operator):
    operator.submit("parameters", PARAMETERS)


class Provider:
    def __init__(self, product, number):
        self.product, self.operator = product, product.operator
        self.name, self.resource, self.meter = f"CSP-{number}", f"DR-{number}", f"M-{number}"
        self.registration = f"R-{number}"
        self.day = date(2028, 7, 1) + timedelta(days=number)
        self.operator.set_clock(self.at("12:00"))

    def at(self, clock, days_later=0):
        return datetime.combine(self.day + timedelta(days=days_later), time.fromisoformat(clock), EASTERN)

    def register(self, area="BGE", method="fsl", summer_kw=1000, baseline=""):
        self._send("resources", f"resource,type,area\n{self.resource},demand,{area}")
        header = "resource,seller,first_day,last_day,owned_mw,ucap_mw,icap_mw"
        self._send("commitments", f"{header}\n{self.resource},{self.name},2028-06-01,2029-05-31,2,2,2")
        header = "registration,resource,meter,method,plc_kw,loss_factor,summer_kw,baseline"
        site = f"{self.registration},{self.resource},{self.meter},{method},3000,1,{summer_kw},{baseline}"
        self._send("registrations", f"{header}\n{site}")
        self.product.caught_up()
        return self

    def dispatch_file(self, start, end):
        span = f"{self.at(start).isoformat()},{self.at(end).isoformat() if end else ''}"
        return f"area,start,end,registration\nRTO,{span},{self.registration}\n".encode()

    def dispatch(self, start="14:00", end="15:00"):
        return self.operator.submit("dispatches", self.dispatch_file(start, end))

    def readings(self, kw, start="14:00", count=12, minutes=5, version="", days_later=0):
        first = self.at(start, days_later)
        starts = (first + timedelta(minutes=minutes * n) for n in range(count))
        rows = "".join(f"{self.meter},{each.isoformat()},{minutes},{kw},{version}\n" for each in starts)
        return f"meter,start,minutes,kw,version\n{rows}".encode()

    def report(self, kw, client=None, id=None, **options):
        return (client or self.operator).submit("readings", self.readings(kw, **options), id=id)

    def rows(self, path, **asked):
        self.product.caught_up()
        return self.operator.rows(path, **asked)

    def performance(self):
        return self.rows("/v1/performance", seller=self.name)

    def shortfalls_mw(self):
        return self.performance()["shortfall_mw"].cast(pl.Float64).to_list()

    def billed_cents(self):
        return self.rows("/v1/bills", participant=self.name)["amount_cents"].sum()

    def _send(self, table, text):
        assert not self.operator.submit(table, f"{text}\n".encode()).rejected
