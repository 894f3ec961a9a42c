"""The tree of areas."""

CHILDREN = {
    parent: children.split()
    for parent, children in {
        "RTO": "WEST DOM MAAC",
        "WEST": "COMED AEP DAY DUQ APS ATSI DEOK EKPC OVEC",
        "MAAC": "WMAAC EMAAC SWMAAC",
        "WMAAC": "METED PPL PENELEC",
        "EMAAC": "AECO PSEG PECO JCPL DPL RECO",
        "SWMAAC": "BGE PEPCO",
    }.items()
}
SUB_ZONES = {"ATSI-CLEVELAND": "ATSI", "PSEG-NORTH": "PSEG", "DPL-SOUTH": "DPL"}
PARENT = {child: parent for parent, children in CHILDREN.items() for child in children} | SUB_ZONES


def upwards(area):
    while area:
        yield area
        area = PARENT.get(area)


def is_inside(area, named):
    named = set(named) | ({"MAAC", "DOM"} if "MAD" in named else set())
    if named.intersection(upwards(area)):
        return True
    parts = ["MAAC", "DOM"] if area == "MAD" else CHILDREN.get(area)
    return bool(parts) and all(is_inside(part, named) for part in parts)
