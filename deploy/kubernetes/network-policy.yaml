# Only the console is open. The rest answer each other, and namespaces labelled capsettle/monitoring=true.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: { name: capsettle-inside }
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: capsettle }
    matchExpressions: [{ key: app.kubernetes.io/component, operator: NotIn, values: [console] }]
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: { matchLabels: { app.kubernetes.io/name: capsettle } }
        - namespaceSelector: { matchLabels: { capsettle/monitoring: "true" } }
