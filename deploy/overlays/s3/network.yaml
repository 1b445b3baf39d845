# A policy cannot name a host. Add an ipBlock if you know the storage's addresses, and change the
# port if it has another.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dkdpp-s3
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: dkdpp
    matchExpressions:
      - { key: app.kubernetes.io/component, operator: In, values: [fit, worker] }
  policyTypes: [Egress]
  egress:
    - ports:
        - { protocol: TCP, port: 443 }
