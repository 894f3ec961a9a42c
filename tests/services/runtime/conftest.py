import pytest

from tests.support.bus import Buses
from tests.support.servers import isolated


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture(params=["kafka", "redis"])
async def buses(request, servers):
    async with Buses(isolated(servers, request.param, database=False)) as made:
        yield made


@pytest.fixture
async def kafka(servers):
    async with Buses(isolated(servers, "kafka", database=False)) as made:
        yield made
