# Edit the first group for your installation. docs/deployment.md lists every setting, and the secrets.
apiVersion: v1
kind: ConfigMap
metadata:
  name: capsettle
data:
  CAPSETTLE_SCOPE: portfolio
  CAPSETTLE_CONSOLE_URL: https://capsettle.example.com
  CAPSETTLE_KAFKA_BOOTSTRAP_SERVERS: kafka.example.com:9093
  CAPSETTLE_KAFKA_TLS: "true"
  CAPSETTLE_KAFKA_SASL_MECHANISM: SCRAM-SHA-512
  CAPSETTLE_KAFKA_USERNAME: capsettle
  # With a private authority, put its certificate in the secret capsettle-kafka-tls:
  # CAPSETTLE_KAFKA_CA_FILE: /etc/capsettle/kafka/ca.crt

  CAPSETTLE_REGISTRY_URL: http://registry:8401
  CAPSETTLE_EMERGENCY_URL: http://emergency:8402
  CAPSETTLE_METERING_URL: http://metering:8403
  CAPSETTLE_ASSESSMENT_URL: http://assessment:8404
  CAPSETTLE_BILLING_URL: http://billing:8405
  CAPSETTLE_ALERTING_URL: http://alerting:8406
