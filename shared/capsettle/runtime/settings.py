"""Settings, read from environment variables that begin with `CAPSETTLE_`."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, SecretStr, ValidationError, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from capsettle.runtime.errors import OperatingError

SERVICES = ("registry", "emergency", "metering", "assessment", "billing", "alerting", "console")


class Environment(BaseSettings):
    """The base of every group of settings; a service may add a group of its own."""

    model_config = SettingsConfigDict(env_prefix="CAPSETTLE_", env_ignore_empty=True, frozen=True)

    @classmethod
    def load(cls) -> Self:
        try:
            return cls()
        except ValidationError as error:
            causes = (
                "".join(f"CAPSETTLE_{str(part).upper()}: " for part in cause["loc"][:1]) + cause["msg"]
                for cause in error.errors()
            )
            raise OperatingError("check the settings. " + "; ".join(causes)) from None


class Settings(Environment):
    database_url: SecretStr = Field(description="PostgreSQL. Each service keeps to a schema of its name.")
    redis_url: SecretStr = Field(description="Redis or Valkey.")
    service_secret: SecretStr = Field(min_length=16, description="What the services prove themselves with.")
    metrics_token: SecretStr | None = Field(None, min_length=16, description="Opens `/metrics`, and no more.")
    scope: Literal["market", "portfolio"] = Field(
        "portfolio", description="Whose data this installation has."
    )
    host: str = Field("127.0.0.1", description="The address to listen on.")
    port: int | None = Field(None, ge=1, le=65535, description="By default, the port in the service's URL.")
    manual_clock: bool = Field(False, description="Take the time from `PUT /v1/clock`, for demos and tests.")
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        "info", description="The least that is logged."
    )

    transport: Literal["kafka", "redis"] = Field("kafka", description="`redis` is for one machine only.")
    namespace: str = Field(
        "capsettle", pattern=r"^[A-Za-z0-9_-]+$", description="Begins every topic, group and Redis key."
    )
    kafka_bootstrap_servers: str | None = Field(None, description="`host:port`, separated by commas.")
    kafka_partitions: int = Field(4, ge=1, description="For the readings topic, when it is created.")
    kafka_replication_factor: int = Field(-1, description="For new topics; -1 is the cluster's default.")
    kafka_tls: bool = Field(False, description="Reach Kafka over TLS, checking its certificate and name.")
    kafka_ca_file: Path | None = Field(None, description="By default, the system's authorities.")
    kafka_cert_file: Path | None = Field(None, description="A client certificate, for mutual TLS.")
    kafka_key_file: Path | None = Field(None, description="That certificate's private key, as PEM.")
    kafka_sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = Field(
        None, description="How to sign in to Kafka."
    )
    kafka_username: str | None = Field(None, description="For SASL.")
    kafka_password: SecretStr | None = Field(None, description="For SASL.")

    max_outbox_mb: int = Field(256, ge=0, description="Past this much unsent, intake answers 429.")
    max_lag_messages: int = Field(20_000, ge=0, description="Past this lag downstream, intake answers 429.")
    max_upload_mb: int = Field(256, ge=1, description="Past this size, an upload is answered with 413.")

    console_url: str = Field(
        "http://127.0.0.1:8400", description="The console's address: for it, the public one."
    )
    registry_url: str = Field("http://127.0.0.1:8401", description="Where the other services reach registry.")
    emergency_url: str = Field(
        "http://127.0.0.1:8402", description="Where the other services reach emergency."
    )
    metering_url: str = Field("http://127.0.0.1:8403", description="Where the other services reach metering.")
    assessment_url: str = Field(
        "http://127.0.0.1:8404", description="Where the other services reach assessment."
    )
    billing_url: str = Field("http://127.0.0.1:8405", description="Where the other services reach billing.")
    alerting_url: str = Field("http://127.0.0.1:8406", description="Where the other services reach alerting.")

    @model_validator(mode="after")
    def _kafka_is_described(self) -> Self:
        if self.transport == "kafka" and not self.kafka_bootstrap_servers:
            raise ValueError("CAPSETTLE_KAFKA_BOOTSTRAP_SERVERS is needed")
        if self.kafka_sasl_mechanism and not (self.kafka_username and self.kafka_password):
            raise ValueError("SASL needs CAPSETTLE_KAFKA_USERNAME and CAPSETTLE_KAFKA_PASSWORD")
        if (self.kafka_ca_file or self.kafka_cert_file) and not self.kafka_tls:
            raise ValueError("a Kafka certificate is given, so set CAPSETTLE_KAFKA_TLS=true")
        return self

    def url_of(self, service: str) -> str:
        return str(getattr(self, f"{service}_url")).rstrip("/")
