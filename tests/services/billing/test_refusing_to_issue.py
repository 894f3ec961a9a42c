"""No bill is issued while it might be incomplete."""

import pytest

from capsettle.runtime.errors import OperatingError
from capsettle.runtime.settings import SERVICES


def test_no_bill_is_issued_while_a_service_before_billing_is_away(new_pipeline):
    product = new_pipeline(services=[name for name in SERVICES if name != "assessment"])
    with pytest.raises(OperatingError, match="assessment is not ready"):
        product.operator.request("POST", "/v1/issued-bills", json={})
