"""The registry: parameters, resources, owners, registrations and load obligations."""

from datetime import date, timedelta

from tests.support.reference.clock import delivery_year

SELLERS = ("ASH", "BAY", "ash")
_AREAS = ("PSEG", "PSEG-NORTH", "BGE", "SWMAAC", "DOM", "COMED", "MAAC", "RTO")
_TYPES = {"demand": (2, 4), "prd": (0, 2), "generation": (1, 3), "storage": (0, 1), "import": (0, 2)}
_TYPES |= {"efficiency": (0, 1), "transmission_upgrade": (0, 1)}


def maybe(draw, chance, *values):
    return draw.choice(values) if draw.random() < chance else None


def registry(draw, episodes):
    days = [day for episode in episodes for day in episode.days]
    years = sorted({delivery_year(day) for day in days})
    whole = {"first_day": date(years[0], 6, 1), "last_day": date(years[-1] + 1, 5, 31)}
    tables = {"resources": [], "commitments": [], "registrations": []}
    for type_, counts in _TYPES.items():
        for n in range(draw.randint(*counts)):
            resource = {"resource": f"{type_[:3].upper()}-{n}", "type": type_, "area": draw.choice(_AREAS)}
            rows = _commitments(draw, resource, days, whole)
            tables["commitments"] += rows
            tables["resources"].append(resource | _sizes(draw, type_, rows, days))
            if type_ in ("demand", "prd"):
                for r in range(draw.randint(1, 3)):
                    tables["registrations"] += _sites(draw, resource, f"{resource['resource']}-R{r}", days)
    tables["parameters"] = [row for year in years for row in _parameters(draw, year)]
    tables["obligations"] = [
        {"lse": draw.choice(("LSE-A", "LSE-B", "LSE-C")), "area": area, **_days(draw, days, whole)}
        | {"ucap_mw": draw.choice((0, 100, 100, 300))}
        for area in draw.sample(_AREAS, draw.randint(0, 4))
    ]
    return tables


def _parameters(draw, year):
    # Prices of a few dollars or cents bring the stop-loss within a few intervals.
    for area in ("RTO", *draw.sample(("MAAC", "EMAAC", "BGE"), draw.randint(0, 2))):
        chance = 1 if area == "RTO" else 0.5
        yield {
            "delivery_year": f"{year}/{year + 1}",
            "area": area,
            "net_cone": maybe(draw, chance, "257.30", "180.76", "360", "1.80"),
            "clearing_price": maybe(draw, chance, "325", "2.5", "0.75", "0.01"),
            "winter_factor": maybe(draw, chance, "1", "1.1", "0.95"),
            "charge_rate": maybe(draw, 0.2, "100.01", "250.05", "0.03"),
        }


def _days(draw, days, whole):
    edge = draw.choice(days) + timedelta(draw.choice((-1, 0, 0, 1, 9, 40)))
    edge = min(max(edge, whole["first_day"]), whole["last_day"])
    return draw.choice((whole, whole, whole, whole | {"first_day": edge}, whole | {"last_day": edge}))


def _commitments(draw, resource, days, whole):
    unit = resource["type"] in ("generation", "storage")
    rows = []
    for seller in draw.sample(SELLERS, draw.choice((1, 1, 2, 3))):
        for product in draw.sample((None, None, "summer", "winter"), draw.choice((1, 1, 2))):
            owned = draw.choice((0, 30, 30, 60, 100) if unit else (0, 1, 1, 2, 3))
            ucap = 0 if resource["type"] == "import" else draw.choice((0, owned, owned, owned * 9 / 10, 1.5))
            by_icap = resource["type"] in ("demand", "prd", "efficiency") and ucap
            row = {"resource": resource["resource"], "seller": seller, **_days(draw, days, whole)}
            row |= {"owned_mw": owned, "ucap_mw": ucap, "product": product}
            rows.append(row | {"icap_mw": maybe(draw, 0.95 if by_icap else 0, 0.5, 1, 1.5, 2)})
    return [row for n, row in enumerate(rows) if row not in rows[:n]]


def _sizes(draw, type_, commitments, days):
    owned = sum(row["owned_mw"] for row in commitments)
    capacity = maybe(draw, 0.3, owned, owned + 10, owned * 3)
    return {
        "capacity_mw": capacity,
        "installed_mw": maybe(draw, 0.4, (capacity or owned) + 20, (capacity or owned) + 5),
        "approved_mw": maybe(draw, type_ == "efficiency", 0, 1, 2.5),
        "in_service": maybe(draw, 0.8 * (type_ == "transmission_upgrade"), *days, days[-1] + timedelta(1)),
    }


def _sites(draw, resource, name, days):
    is_prd = resource["type"] == "prd"
    terms = {
        "registration": name,
        "resource": resource["resource"],
        "area": maybe(draw, 0.4, *_AREAS),
        "lead_minutes": maybe(draw, 0.5, 30, 60, 120),
        draw.choice(("first_day", "last_day")): maybe(draw, 0.2, *days),
        "pnode": maybe(draw, is_prd, "NODE-1", "NODE-2"),
        "strike_price": maybe(draw, is_prd, 500, 1000),
        "automation_exception": maybe(draw, is_prd, "yes", "no"),
    }
    return [
        terms
        | {
            "meter": f"{name}-M{n}",
            "method": "fsl" if is_prd else draw.choice(("fsl", "fsl", "gld")),
            "plc_kw": draw.choice((500, 1000, 1000, 1250)),
            "loss_factor": draw.choice(("1", "1", "1.05", "1.25")),
            "summer_kw": draw.choice((0, 200, 400, 1100)),
            "winter_peak_kw": maybe(draw, 0.9, 600, 1000),
            "winter_kw": maybe(draw, 0.9, 0, 300, 900),
        }
        for n in range(draw.randint(1, 3))
    ]
