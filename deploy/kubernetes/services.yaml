# Point your ingress at console, and at nothing else.
apiVersion: v1
kind: Service
metadata: { name: console }
spec:
  selector: { app.kubernetes.io/name: capsettle, app.kubernetes.io/component: console }
  ports: [{ name: http, port: 8400, targetPort: http }]
---
apiVersion: v1
kind: Service
metadata: { name: registry }
spec:
  selector: { app.kubernetes.io/name: capsettle, app.kubernetes.io/component: registry }
  ports: [{ name: http, port: 8401, targetPort: http }]
---
apiVersion: v1
kind: Service
metadata: { name: emergency }
spec:
  selector: { app.kubernetes.io/name: capsettle, app.kubernetes.io/component: emergency }
  ports: [{ name: http, port: 8402, targetPort: http }]
---
apiVersion: v1
kind: Service
metadata: { name: metering }
spec:
  selector: { app.kubernetes.io/name: capsettle, app.kubernetes.io/component: metering }
  ports: [{ name: http, port: 8403, targetPort: http }]
---
apiVersion: v1
kind: Service
metadata: { name: assessment }
spec:
  selector: { app.kubernetes.io/name: capsettle, app.kubernetes.io/component: assessment }
  ports: [{ name: http, port: 8404, targetPort: http }]
---
apiVersion: v1
kind: Service
metadata: { name: billing }
spec:
  selector: { app.kubernetes.io/name: capsettle, app.kubernetes.io/component: billing }
  ports: [{ name: http, port: 8405, targetPort: http }]
---
apiVersion: v1
kind: Service
metadata: { name: alerting }
spec:
  selector: { app.kubernetes.io/name: capsettle, app.kubernetes.io/component: alerting }
  ports: [{ name: http, port: 8406, targetPort: http }]
