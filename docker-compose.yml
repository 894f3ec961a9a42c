# capsettle on one host. docs/deployment.md says how to make the secrets, which have no defaults.
name: capsettle

x-settings: &settings
  CAPSETTLE_DATABASE_URL: postgresql://capsettle:${POSTGRES_PASSWORD:?set it in .env}@postgres:5432/capsettle
  CAPSETTLE_REDIS_URL: redis://:${REDIS_PASSWORD:?set it in .env}@redis:6379/0
  CAPSETTLE_KAFKA_BOOTSTRAP_SERVERS: kafka:9092
  CAPSETTLE_SERVICE_SECRET: ${CAPSETTLE_SERVICE_SECRET:?set it in .env}
  CAPSETTLE_REGISTRY_URL: http://registry:8401
  CAPSETTLE_EMERGENCY_URL: http://emergency:8402
  CAPSETTLE_METERING_URL: http://metering:8403
  CAPSETTLE_ASSESSMENT_URL: http://assessment:8404
  CAPSETTLE_BILLING_URL: http://billing:8405
  CAPSETTLE_ALERTING_URL: http://alerting:8406

x-service: &service
  build:
    context: .
    dockerfile: deploy/Dockerfile
  env_file:
    - path: settings.env
      required: false
  depends_on:
    kafka: { condition: service_healthy }
    postgres: { condition: service_healthy }
    redis: { condition: service_healthy }
  healthcheck:
    test:
      - CMD
      - python
      - -c
      - |
        import http.client, os
        service = http.client.HTTPConnection("127.0.0.1", int(os.environ["CAPSETTLE_PORT"]))
        service.request("GET", "/ready")
        raise SystemExit(service.getresponse().status != 200)
    interval: 10s
    timeout: 8s
    start_period: 60s
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  console:
    <<: *service
    command: [run, console]
    environment:
      <<: *settings
      CAPSETTLE_PORT: "8400"
    ports: ["127.0.0.1:8400:8400"]

  registry:
    <<: *service
    command: [run, registry]
    environment:
      <<: *settings
      CAPSETTLE_PORT: "8401"
      CAPSETTLE_OPERATOR_KEY: ${CAPSETTLE_OPERATOR_KEY:?set it in .env}

  emergency:
    <<: *service
    command: [run, emergency]
    environment:
      <<: *settings
      CAPSETTLE_PORT: "8402"

  metering:
    <<: *service
    command: [run, metering]
    environment:
      <<: *settings
      CAPSETTLE_PORT: "8403"

  assessment:
    <<: *service
    command: [run, assessment]
    environment:
      <<: *settings
      CAPSETTLE_PORT: "8404"

  billing:
    <<: *service
    command: [run, billing]
    environment:
      <<: *settings
      CAPSETTLE_PORT: "8405"

  alerting:
    <<: *service
    command: [run, alerting]
    environment:
      <<: *settings
      CAPSETTLE_PORT: "8406"
      CAPSETTLE_CONSOLE_URL: http://console:8400 # to watch its health

  kafka:
    image: apache/kafka:4.3.2
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      KAFKA_OFFSETS_TOPIC_NUM_PARTITIONS: "2"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      # With no replica to fall back on, a record is safe only once it is on disk.
      KAFKA_LOG_FLUSH_INTERVAL_MESSAGES: "1"
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:9092", --list]
      interval: 30s
      timeout: 20s
      start_period: 90s
    restart: unless-stopped
    volumes: ["kafka:/var/lib/kafka/data"]

  postgres:
    image: postgres:16
    command: postgres -c max_connections=200 -c shared_buffers=512MB -c work_mem=32MB -c max_wal_size=4GB
    shm_size: 256mb
    environment:
      POSTGRES_USER: capsettle
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    healthcheck:
      # By TCP, since the image first starts a private server that listens only on its socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=capsettle]
      interval: 5s
      start_period: 60s
    restart: unless-stopped
    volumes: ["postgres:/var/lib/postgresql/data"]

  redis:
    image: redis:8
    command: [redis-server, --appendonly, "yes", --requirepass, "${REDIS_PASSWORD:?set it in .env}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in .env}
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 5s
      start_period: 30s
    restart: unless-stopped
    volumes: ["redis:/data"]

volumes:
  kafka:
  postgres:
  redis:
