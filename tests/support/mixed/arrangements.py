"""Sellers' special arrangements, laid over a mixed case. The reference calculation does not know these."""

from tests.support.mixed.market import maybe

_SELLABLE = ("generation", "storage", "demand", "efficiency")


def add_arrangements(draw, episodes, tables):
    types = {row["resource"]: row["type"] for row in tables["resources"]}
    days = [day for episode in episodes for day in episode.days]
    held = [row for row in tables["commitments"] if types[row["resource"]] in _SELLABLE]
    for row in held:
        if row["seller"] == "ASH" and row["resource"].endswith("0"):
            row["aggregate"] = "GREEN"
    sites = [row for row in tables["registrations"] if types[row["resource"]] == "demand"]
    names = sorted({row["registration"] for row in sites})
    tables["substitutions"] = [
        {"substitution": f"S{n}", "day": day, "registration": name, "role": role}
        for n, day in enumerate(days)
        for name, role in zip(draw.sample(names, 2), ("non_performing", "substitute"), strict=True)
    ]
    tables["maintenance_outages"] = [
        {"registration": draw.choice(names), "first_day": day, "last_day": day}
        | {"cancelled": maybe(draw, 0.5, episodes[0].span(draw)["end"])}
        for day in days
        if not 5 <= day.month <= 9
    ]
    committed = [row for row in held if row["ucap_mw"] >= 1]
    tables["replacements"] = [_replacement(draw, row, held, types) for row in _some(draw, committed, 2)]
    tables["auction_sales"] = [
        _terms(row) | {"buyer": "BANK", "ucap_mw": "0.7"} for row in _some(draw, held, 3)
    ]
    tables["collections"] = [
        {"event_month": month, "seller": maybe(draw, 0.5, "ASH"), "collected_share": "0.37"}
        for month in sorted({f"{day:%Y-%m}" for day in days})
    ]
    if days[0].year == 2022 and days[0].month == 12:
        tables["instalments"] = [
            {"event_month": "2022-12", "seller": "ASH", "bills": 9, "interest_rate": "0.07"}
        ]
    _share_a_unit(tables, [name for name, type_ in types.items() if type_ == "generation"][:2])


def _some(draw, rows, count):
    return draw.sample(rows, min(count, len(rows)))


def _terms(row):
    return {name: row[name] for name in ("resource", "seller", "first_day", "last_day")}


def _replacement(draw, row, held, types):
    spares = [
        other["resource"]
        for other in held
        if other["seller"] == row["seller"] and other["resource"] != row["resource"]
        if types[other["resource"]] == "generation"
        and other["first_day"] <= row["first_day"] <= other["last_day"]
    ]
    spare = draw.choice(spares) if spares else None
    terms = {"ucap_mw": "0.5", "product": row["product"], "plan": row.get("plan"), "replacement": spare}
    return _terms(row) | terms | {"requested": spare and maybe(draw, 0.5, row["last_day"]), "approved": "yes"}


def _share_a_unit(tables, resources):
    tables["units"] = [{"unit": "BLOCK", "resource": name} for name in resources]
    for row in tables["readings"]:
        if row["meter"] == resources[0]:
            row["meter"] = "BLOCK"
