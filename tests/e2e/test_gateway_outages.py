"""With a small installation of its own, since these tests stop its parts and use up its limits."""

from contextlib import ExitStack

import pytest
from redis import Redis

from capsettle.contracts.findings import InputError
from capsettle.local.ports import free_port
from capsettle.local.stack import LocalStack
from capsettle.local.valkey import Valkey
from tests.support.installation import Installation
from tests.support.servers import isolated

REQUESTS, WRONG_KEYS = 40, 20
MB = 2**20


@pytest.fixture(scope="module")
def small(servers, tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    (folder / "logs").mkdir()
    settings = {
        "CAPSETTLE_REQUESTS_PER_MINUTE": str(REQUESTS),
        "CAPSETTLE_WRONG_KEYS_PER_MINUTE": str(WRONG_KEYS),
        "CAPSETTLE_MAX_UPLOAD_MB": "2",
        "CAPSETTLE_UPLOAD_MB_PER_MINUTE": "3",
    }
    services = ["registry", "emergency", "console"]
    with ExitStack() as cleanup:
        valkey = Valkey(folder, free_port(), is_transport=False)
        cleanup.callback(valkey.kill)
        valkey.start()
        environment = isolated(servers) | {"CAPSETTLE_REDIS_URL": valkey.url}
        stack = LocalStack(folder, environment=environment, services=services, settings=settings)
        made = Installation(cleanup.enter_context(stack), cleanup)
        made.valkey = valkey
        yield made


def statuses(http, count):
    return [http.get("/v1/me").status_code for _ in range(count)]


def test_a_key_past_its_rate_is_told_when_to_return_and_others_carry_on(small):
    busy, quiet = small.http(small.key("read_only")), small.http(small.key("read_only"))

    assert statuses(busy, REQUESTS + 1) == [200] * REQUESTS + [429]

    assert 1 <= int(busy.get("/v1/resources").headers["Retry-After"]) <= 60
    assert statuses(quiet, 1) == [200]


@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("/v1/resources", b" " * (2 * MB + 1)),
        ("/v1/resources", [b" " * MB, b" " * (MB + 1)]),
        ("/v1/files", b" " * (2 * MB + 1)),
        ("/v1/keys", b" " * (MB + 1)),
    ],
    ids=["declared", "in chunks", "any file", "json"],
)
def test_too_large_a_body_is_refused(small, path, body):
    answer = small.http(small.key("operator")).post(
        path, content=body if isinstance(body, bytes) else iter(body)
    )
    assert answer.status_code == 413


def test_a_key_may_upload_only_so_much_a_minute(small):
    http = small.http(small.key("operator"))
    file = b"resource,type,area\nA,demand,RTO\n" + b"\n" * (2 * MB - 100)
    assert [http.post("/v1/resources", content=file).status_code for _ in range(3)] == [200, 200, 429]


def test_a_service_that_is_down_takes_only_its_own_routes(small):
    http, emergency = small.http(small.key("read_only")), small.stack.services["emergency"]
    assert http.get("/v1/events").status_code == 200

    emergency.kill()

    answer = http.get("/v1/events")
    assert (answer.status_code, answer.headers["Retry-After"]) == (503, "1")
    assert http.get("/v1/resources").status_code == 200
    assert [each["service"] for each in http.get("/v1/status").json() if each["ready"]] == [
        "registry",
        "console",
    ]
    emergency.start()
    assert http.get("/v1/events").status_code == 200


def test_keys_outlast_the_registry_and_a_revoked_first_key_does_not_return_with_it(small):
    first, registry = small.http(small.stack.operator_key), small.stack.services["registry"]
    successor = small.key("operator", name="successor")
    small.operator = small.client(successor)
    for name in small.operator.rows("/v1/keys").filter(role="operator")["name"]:
        if name != "successor":
            small.operator.request("DELETE", f"/v1/keys/{name}")
    with pytest.raises(InputError, match="last operator"):
        small.operator.request("DELETE", "/v1/keys/successor")

    registry.kill()
    assert first.get("/v1/events").status_code == 503
    assert small.http(successor).get("/v1/events").status_code == 200
    registry.start()

    assert first.get("/v1/events").status_code == 401


def test_wrong_keys_are_limited_without_shutting_out_good_ones(small):
    good = small.http(small.key("read_only"))
    assert statuses(small.http("cs_mistyped"), WRONG_KEYS + 1)[-1] == 429
    assert statuses(good, 1) == [200]


def test_wiping_redis_restarts_the_counts_and_without_it_limits_still_hold(small):
    browser, other = small.browser(small.key("read_only")), small.http(small.key("read_only"))
    assert statuses(browser, REQUESTS)[-1] == 429

    with Redis.from_url(small.valkey.url) as redis:
        redis.flushall()
    assert statuses(browser, 1) == [200]

    small.valkey.kill()
    assert statuses(other, REQUESTS + 1) == [200] * REQUESTS + [429]
    assert small.operator.status()[-1].problems[-1].startswith("Redis does not answer")
