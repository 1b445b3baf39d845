# The same pods as one DaskJob, whose cluster the Dask operator deletes when the fit ends.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: dkdpp
resources:
  - ../overlays/volume # Or ../overlays/s3.
  - daskjob.yaml
patches:
  # These serve only as sources for the DaskJob, so they are left out of the output.
  - target: { kind: Deployment|Job|Service }
    patch: |
      kind: any
      metadata:
        name: any
        annotations:
          config.kubernetes.io/local-config: "true"
  # The operator runs the fit as a bare pod, so the restarts are the kubelet's.
  - target: { kind: Job }
    patch: |
      - { op: replace, path: /spec/template/spec/restartPolicy, value: OnFailure }
replacements:
  - source: { kind: Job, name: dkdpp-fit, fieldPath: spec.template }
    targets:
      - select: { kind: DaskJob }
        fieldPaths: [spec.job]
  - source: { kind: Deployment, name: dkdpp-scheduler, fieldPath: spec.template }
    targets:
      - select: { kind: DaskJob }
        fieldPaths: [spec.cluster.spec.scheduler]
  - source: { kind: Service, name: dkdpp-scheduler, fieldPath: spec }
    targets:
      - select: { kind: DaskJob }
        fieldPaths: [spec.cluster.spec.scheduler.service]
        options: { create: true }
  - source: { kind: Deployment, name: dkdpp-worker, fieldPath: spec.template }
    targets:
      - select: { kind: DaskJob }
        fieldPaths: [spec.cluster.spec.worker]
  - source: { kind: Deployment, name: dkdpp-worker, fieldPath: spec.replicas }
    targets:
      - select: { kind: DaskJob }
        fieldPaths: [spec.cluster.spec.worker.replicas]
        options: { create: true }
