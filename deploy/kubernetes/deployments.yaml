# A Deployment for each service. The first spells out what all share, under the anchors that the rest use.
apiVersion: v1
kind: List
items:
  - apiVersion: apps/v1
    kind: Deployment
    metadata: { name: console }
    spec:
      replicas: 1
      selector:
        matchLabels: &console { app.kubernetes.io/name: capsettle, app.kubernetes.io/component: console }
      template:
        metadata: { labels: *console }
        spec:
          <<: &pod
            automountServiceAccountToken: false
            enableServiceLinks: false # a neighbour's name could otherwise become a CAPSETTLE_ variable
            securityContext:
              runAsNonRoot: true
              runAsUser: 10001
              runAsGroup: 10001
              fsGroup: 10001
              seccompProfile: { type: RuntimeDefault }
            volumes:
              - { name: tmp, emptyDir: {} }
              - { name: kafka-tls, secret: { secretName: capsettle-kafka-tls, optional: true } }
          containers:
            - <<: &container
                name: capsettle
                image: registry.example.com/capsettle:0.1.0 # yours, built from deploy/Dockerfile
                envFrom:
                  - configMapRef: { name: capsettle }
                  - secretRef: { name: capsettle }
                startupProbe:
                  httpGet: { path: /ready, port: http }
                  periodSeconds: 5
                  timeoutSeconds: 5
                  failureThreshold: 120
                # Not /ready: through an outage a service stays reachable, to say what is wrong.
                readinessProbe:
                  httpGet: { path: /health, port: http }
                  timeoutSeconds: 5
                livenessProbe:
                  httpGet: { path: /health, port: http }
                  timeoutSeconds: 5
                  failureThreshold: 6
                securityContext:
                  allowPrivilegeEscalation: false
                  readOnlyRootFilesystem: true
                  capabilities: { drop: [ALL] }
                volumeMounts:
                  - { name: tmp, mountPath: /tmp }
                  - { name: kafka-tls, mountPath: /etc/capsettle/kafka, readOnly: true }
              args: [run, console]
              ports: [{ name: http, containerPort: 8400 }]
              env:
                - { name: CAPSETTLE_PORT, value: "8400" }
              resources: { requests: { cpu: 100m, memory: 256Mi }, limits: { memory: 2Gi } }

  - apiVersion: apps/v1
    kind: Deployment
    metadata: { name: registry }
    spec:
      replicas: 1
      selector:
        matchLabels: &registry { app.kubernetes.io/name: capsettle, app.kubernetes.io/component: registry }
      template:
        metadata: { labels: *registry }
        spec:
          <<: *pod
          containers:
            - <<: *container
              args: [run, registry]
              ports: [{ name: http, containerPort: 8401 }]
              env:
                - { name: CAPSETTLE_PORT, value: "8401" }
                - name: CAPSETTLE_OPERATOR_KEY
                  valueFrom: { secretKeyRef: { name: capsettle-operator, key: key } }
              resources: { requests: { cpu: 100m, memory: 256Mi }, limits: { memory: 2Gi } }

  - apiVersion: apps/v1
    kind: Deployment
    metadata: { name: emergency }
    spec:
      replicas: 1
      selector:
        matchLabels: &emergency { app.kubernetes.io/name: capsettle, app.kubernetes.io/component: emergency }
      template:
        metadata: { labels: *emergency }
        spec:
          <<: *pod
          containers:
            - <<: *container
              args: [run, emergency]
              ports: [{ name: http, containerPort: 8402 }]
              env:
                - { name: CAPSETTLE_PORT, value: "8402" }
              resources: { requests: { cpu: 100m, memory: 256Mi }, limits: { memory: 2Gi } }

  - apiVersion: apps/v1
    kind: Deployment
    metadata: { name: metering }
    spec:
      replicas: 2
      selector:
        matchLabels: &metering { app.kubernetes.io/name: capsettle, app.kubernetes.io/component: metering }
      template:
        metadata: { labels: *metering }
        spec:
          <<: *pod
          containers:
            - <<: *container
              args: [run, metering]
              ports: [{ name: http, containerPort: 8403 }]
              env:
                - { name: CAPSETTLE_PORT, value: "8403" }
              resources: { requests: { cpu: "1", memory: 1Gi }, limits: { memory: 4Gi } }

  - apiVersion: apps/v1
    kind: Deployment
    metadata: { name: assessment }
    spec:
      replicas: 2
      selector:
        matchLabels: &assessment { app.kubernetes.io/name: capsettle, app.kubernetes.io/component: assessment }
      template:
        metadata: { labels: *assessment }
        spec:
          <<: *pod
          containers:
            - <<: *container
              args: [run, assessment]
              ports: [{ name: http, containerPort: 8404 }]
              env:
                - { name: CAPSETTLE_PORT, value: "8404" }
              resources: { requests: { cpu: "1", memory: 1Gi }, limits: { memory: 4Gi } }

  - apiVersion: apps/v1
    kind: Deployment
    metadata: { name: billing }
    spec:
      replicas: 1
      selector:
        matchLabels: &billing { app.kubernetes.io/name: capsettle, app.kubernetes.io/component: billing }
      template:
        metadata: { labels: *billing }
        spec:
          <<: *pod
          containers:
            - <<: *container
              args: [run, billing]
              ports: [{ name: http, containerPort: 8405 }]
              env:
                - { name: CAPSETTLE_PORT, value: "8405" }
              resources: { requests: { cpu: 100m, memory: 256Mi }, limits: { memory: 2Gi } }

  - apiVersion: apps/v1
    kind: Deployment
    metadata: { name: alerting }
    spec:
      replicas: 1
      selector:
        matchLabels: &alerting { app.kubernetes.io/name: capsettle, app.kubernetes.io/component: alerting }
      template:
        metadata: { labels: *alerting }
        spec:
          <<: *pod
          containers:
            - <<: *container
              args: [run, alerting]
              ports: [{ name: http, containerPort: 8406 }]
              env:
                - { name: CAPSETTLE_PORT, value: "8406" }
                - { name: CAPSETTLE_CONSOLE_URL, value: "http://console:8400" } # to watch its health
              resources: { requests: { cpu: 100m, memory: 256Mi }, limits: { memory: 2Gi } }
