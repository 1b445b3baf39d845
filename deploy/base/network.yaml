# The pods reach each other's Dask ports, and DNS. Nothing else comes in or goes out.
# Probes come from a pod's own node, which no policy blocks.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dkdpp
spec:
  podSelector: &dkdpp
    matchLabels:
      app.kubernetes.io/name: dkdpp
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector: *dkdpp
      ports: &dask
        - { protocol: TCP, port: 8786 } # scheduler
        - { protocol: TCP, port: 8788 } # worker
        - { protocol: TCP, port: 8789 } # nanny
  egress:
    - to:
        - podSelector: *dkdpp
      ports: *dask
    # To any address, as clusters differ in where their resolver runs.
    - ports:
        - { protocol: UDP, port: 53 }
        - { protocol: TCP, port: 53 }
