# A scheduler, workers and a fit. An overlay adds the storage and the fit's arguments.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: dkdpp
resources:
  - namespace.yaml
  - settings.yaml
  - network.yaml
  - scheduler.yaml
  - worker.yaml
  - fit.yaml
labels:
  - pairs:
      app.kubernetes.io/name: dkdpp
    includeSelectors: true
images:
  - name: dkdpp
    newName: registry.example.com/dkdpp # Where you pushed the image.
    newTag: "1"
