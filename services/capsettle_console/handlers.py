"""The console stores nothing from the bus. A message only prompts the live pages to render again."""

from functools import partial

from capsettle.contracts.messages.base import Message
from capsettle.runtime.service import Runtime
from capsettle.runtime.transaction import Transaction
from capsettle_console.pages.fan_out import publish_change


def on_page_data_changed(runtime: Runtime, tx: Transaction, _: Message) -> None:
    """Publish one change for the transaction, however many messages it handles."""
    scheduled = (callback.func for callback in tx.after_commit if isinstance(callback, partial))
    if publish_change not in scheduled:
        tx.after_commit.append(partial(publish_change, runtime))
