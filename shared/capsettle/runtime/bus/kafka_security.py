"""TLS and SASL for Kafka."""

from aiokafka.helpers import create_ssl_context
from faststream.security import BaseSecurity, SASLPlaintext, SASLScram256, SASLScram512

from capsettle.runtime.errors import OperatingError
from capsettle.runtime.settings import Settings

_MECHANISMS: dict[str, type[SASLPlaintext | SASLScram256 | SASLScram512]] = {
    "PLAIN": SASLPlaintext,
    "SCRAM-SHA-256": SASLScram256,
    "SCRAM-SHA-512": SASLScram512,
}


def security(settings: Settings) -> BaseSecurity:
    files = {
        "cafile": settings.kafka_ca_file,
        "certfile": settings.kafka_cert_file,
        "keyfile": settings.kafka_key_file,
    }
    given = {name: str(path) for name, path in files.items() if path}
    try:
        context = create_ssl_context(**given) if settings.kafka_tls else None
    except OSError as error:
        raise OperatingError(f"cannot use Kafka's TLS files {', '.join(given.values())}: {error}") from error
    if settings.kafka_sasl_mechanism and settings.kafka_username and settings.kafka_password:
        return _MECHANISMS[settings.kafka_sasl_mechanism](
            username=settings.kafka_username,
            password=settings.kafka_password.get_secret_value(),
            ssl_context=context,
            use_ssl=settings.kafka_tls,
        )
    return BaseSecurity(ssl_context=context, use_ssl=settings.kafka_tls)
