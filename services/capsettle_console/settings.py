"""The console's own settings."""

from pydantic import Field

from capsettle.runtime.settings import Environment


class ConsoleSettings(Environment):
    requests_per_minute: int = Field(12_000, ge=1, description="For each key, with its browser sessions.")
    upload_mb_per_minute: int = Field(1_024, ge=1, description="For each key, with its browser sessions.")
    wrong_keys_per_minute: int = Field(60, ge=1, description="For each network address.")
    session_hours: float = Field(24, gt=0, le=24 * 366, description="How long a browser stays signed in.")
    sign_in_link_minutes: float = Field(15, gt=0, le=24 * 60, description="How long an unused link works.")
