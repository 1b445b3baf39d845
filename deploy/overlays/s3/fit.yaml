apiVersion: batch/v1
kind: Job
metadata:
  name: dkdpp-fit
spec:
  template:
    spec:
      containers:
        - name: fit
          args: # Any arguments of `dkdpp fit`.
            - s3://YOUR_BUCKET/subsets.csv
            - --output=s3://YOUR_BUCKET/model.zarr
            - --seed=0
          envFrom:
            - configMapRef: { name: dkdpp-dask }
            - secretRef: { name: dkdpp-s3 }
