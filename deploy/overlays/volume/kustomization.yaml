# Data and model on a volume that the fit and all workers mount at /data.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: dkdpp
resources:
  - ../../base
  - claim.yaml
patches:
  - path: fit.yaml
  - path: worker.yaml
