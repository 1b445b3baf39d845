# kustomization.yaml fills in the pods. The operator names the scheduler's Service after this job,
# which makes it dkdpp-scheduler, as the pods expect.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: dkdpp
  labels:
    app.kubernetes.io/name: dkdpp
spec:
  job: {}
  cluster:
    spec:
      scheduler: {}
      worker: {}
