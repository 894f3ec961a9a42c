from decimal import Decimal

import pytest

from capsettle.rules.steps import formatting


@pytest.mark.parametrize(
    ("formatter", "value", "text"),
    [
        (formatting.format_number, Decimal("1200.00"), "1,200"),
        (formatting.format_number, Decimal("0.0000005"), "0.000001"),
        (formatting.format_mw, Decimal("1234.50"), "1,234.5 MW"),
        (formatting.format_price, Decimal("329.1"), "$329.10"),
        (formatting.format_price, Decimal("395.004"), "$395.004"),
        (formatting.format_dollars, Decimal("-1234.500"), "-$1,234.500"),
        (formatting.format_cents, 0, "$0.00"),
        (formatting.format_cents, -123450, "-$1,234.50"),
        (formatting.plain_number, 1200, "1200"),
        (formatting.plain_number, Decimal("-0.0000001"), "0"),
        (formatting.plain_dollars, -5, "-0.05"),
        (formatting.plain_dollars, 120000, "1200.00"),
        (formatting.plain_dollars, Decimal("12.345"), "0.12345"),
    ],
)
def test_a_value_is_written_as(formatter, value, text):
    assert formatter(value) == text


def test_a_page_can_choose_its_minus_sign():
    assert formatting.format_cents(-150, minus="−") == "−$1.50"


def test_only_one_of_a_thing_is_singular():
    assert [formatting.format_count(n, "site") for n in (0, 1, 1200)] == ["0 sites", "1 site", "1,200 sites"]
