apiVersion: apps/v1
kind: Deployment
metadata:
  name: dkdpp-worker
spec:
  replicas: 2
  template:
    spec:
      containers:
        - name: worker
          envFrom:
            - configMapRef: { name: dkdpp-dask }
            - secretRef: { name: dkdpp-s3 }
