import pytest

from tests.unit.formats.files import codes, example, lines, loads, read, refusal, said

TWO_PM = 1847556000


def entry(own, body, *related):
    links = f'<link rel="self" href="{own}"/>' + "".join(
        f'<link rel="related" href="{one}"/>' for one in related
    )
    return f"<entry>{links}<content>{body}</content></entry>"


def point(name, kind=0):
    return entry(
        f"/UsagePoint/{name}",
        f"<UsagePoint><ServiceCategory><kind>{kind}</kind></ServiceCategory></UsagePoint>",
    )


def channel(meter, number, values, seconds=3600, **codes):
    own, kind = f"/UsagePoint/{meter}/MeterReading/{number}", f"/ReadingType/{meter}-{number}"
    period = "<timePeriod><duration>{}</duration><start>{}</start></timePeriod><value>{}</value>"
    readings = (period.format(seconds, TWO_PM + at * seconds, value) for at, value in enumerate(values))
    block = "".join(f"<IntervalReading>{reading}</IntervalReading>" for reading in readings)
    said = "".join(f"<{name}>{code}</{name}>" for name, code in ({"uom": 72} | codes).items())
    return (
        entry(f"{own}/IntervalBlock/1", f"<IntervalBlock>{block}</IntervalBlock>")
        + entry(kind, f"<ReadingType>{said}</ReadingType>")
        + entry(own, "<MeterReading/>", kind)
    )


def atom(*entries):
    return f'<feed xmlns="http://www.w3.org/2005/Atom">{"".join(entries)}</feed>'


def test_meters_are_told_apart_by_links_and_not_by_order_and_gas_is_left_out():
    channels = channel(10, 1, [7], powerOfTenMultiplier=3), channel(1, 1, [2500000], powerOfTenMultiplier=-3)
    text = atom(*channels, channel(2, 1, [9], uom=169), point(1), point(2, kind=1), point(10))
    parsed = read(text)
    assert parsed.tables["readings"].select("meter", "kw").rows() == [("10", 7), ("1", 2.5)]
    assert "gas" in said(parsed.findings)
    assert loads(read(text, meter="10")) == {"14:00 EDT": 7}
    assert refusal(text, meter="M-1").code == "several_meters"


def test_energy_received_alone_is_no_reading():
    parsed = read(atom(point(1), channel(1, 1, [5000]), channel(1, 2, [1000, 4000], flowDirection=19)))
    assert loads(parsed) == {"14:00 EDT": 4}
    assert "one_direction" in codes(parsed.findings)


def test_a_net_channel_is_not_netted_again():
    flows = (
        channel(1, 1, [5000]),
        channel(1, 2, [1000], flowDirection=19),
        channel(1, 3, [4000], flowDirection=4),
    )
    assert loads(read(atom(point(1), *flows))) == {"14:00 EDT": 4}


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (channel(1, 2, [90000, 91000], accumulationBehaviour=1), "running totals"),
        (channel(1, 2, [90000], seconds=86400), "can be settled"),
        (channel(1, 2, [90000], uom=73), "VArh"),
        (channel(1, 2, [90000], flowDirection=20), "flow direction '20'"),
        (channel(1, 2, [90000], uom=38, dataQualifier=8), "peak demands"),
    ],
)
def test_a_channel_that_is_not_interval_load_is_named_and_changes_nothing(other, cause):
    parsed = read(atom(point(1), channel(1, 1, [5000]), other))
    assert loads(parsed) == {"14:00 EDT": 5}
    assert cause in said(parsed.findings)


def test_a_feed_of_daily_totals_is_refused():
    assert "1,440 minutes" in refusal(atom(point(1), channel(1, 1, [5000], seconds=86400))).message


def test_a_block_that_no_link_ties_to_a_meter_is_refused():
    text = example("green-button.xml").replace("UsagePoint/7310/MeterReading/2/IntervalBlock/1", "elsewhere")
    assert refusal(text).code == "bad_link"


def test_an_estimate_is_marked_and_a_blank_is_missing():
    text = atom(point(1), channel(1, 1, [5000, ""]))
    estimated = text.replace(
        "<timePeriod>", "<ReadingQuality><quality>8</quality></ReadingQuality><timePeriod>"
    )
    assert lines(read(estimated)) == ["1,2028-07-18T14:00:00-04:00,60,5,yes"]
