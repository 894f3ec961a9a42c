from typing import get_args

from capsettle.contracts.messages.alerts import AlertType
from capsettle_alerting.checks import CHECKS


def test_every_alert_type_has_one_registered_check_or_is_polled_for():
    polled = ["parked", "service"]
    assert sorted([check.name for check in CHECKS] + polled) == sorted(get_args(AlertType))
