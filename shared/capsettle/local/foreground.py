"""Running the local stack in a terminal: print its addresses, restart what stops, and end on a signal."""

import os
import shlex
import signal
import time
from contextlib import suppress

from capsettle.local.folder import OPERATOR_KEY_FILE
from capsettle.local.ports import HOST
from capsettle.local.process import wait_ready
from capsettle.local.servers import Echo
from capsettle.local.stack import LocalStack

_WATCH_S = 0.5


def settings_from_environment() -> dict[str, str]:
    """The `CAPSETTLE_*` variables, except those that would point the stack at another Kafka."""
    given = {name.upper(): value for name, value in os.environ.items()}
    return {
        name: value
        for name, value in given.items()
        if name.startswith("CAPSETTLE_")
        and (name == "CAPSETTLE_KAFKA_PARTITIONS" or not name.startswith("CAPSETTLE_KAFKA_"))
    }


def interrupt_on_signals() -> None:
    """Raise `KeyboardInterrupt` on any signal to stop, so that servers and folders are cleaned up."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as under nohup
        signal.signal(signal.SIGHUP, signal.default_int_handler)


def run(stack: LocalStack, echo: Echo) -> None:
    interrupt_on_signals()
    echo(f"Starting, with data and logs in {stack.folder}")
    with suppress(KeyboardInterrupt), stack:
        echo(_describe_stack(stack))
        supervise(stack, echo)
    echo("Stopped. The data is kept.")


def supervise(stack: LocalStack, echo: Echo) -> None:
    """Restart any process that stops, until the user interrupts."""
    try:
        while True:
            time.sleep(_WATCH_S)
            _restart_stopped(stack, echo)
    except KeyboardInterrupt:
        echo("Stopping")


def _restart_stopped(stack: LocalStack, echo: Echo) -> None:
    """A process that stops again before it is ready ends the whole stack, and its log's tail is shown."""
    stopped = [process for process in stack.processes if not process.running]
    for process in stopped:
        echo(f"{process.name} stopped, and is being started again (see {process.log})")
        process.launch()
    wait_ready(stopped)
    for process in stopped:
        echo(f"{process.name} is ready")


def _describe_stack(stack: LocalStack) -> str:
    assert stack.servers is not None
    transport = "Apache Kafka" if stack.servers.kafka else "Redis Streams"
    key_file = shlex.quote(str(stack.folder / OPERATOR_KEY_FILE))
    return "\n".join(
        [
            *(f"  {process.name:<11} ready on {HOST}:{process.port}" for process in stack.processes),
            "",
            f"capsettle is ready at {stack.url}, in {stack.scope} scope, on {transport}.",
            f"Sign in there with the operator's key: cat {key_file}",
            "To use it from another terminal:",
            f'  export CAPSETTLE_URL={stack.url} CAPSETTLE_KEY="$(cat {key_file})"',
            "Ctrl-C stops it.",
        ]
    )
