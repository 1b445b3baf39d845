# Data and model in S3, with the AWS_* variables of the Secret dkdpp-s3.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: dkdpp
resources:
  - ../../base
  - network.yaml
patches:
  - path: fit.yaml
  - path: worker.yaml
