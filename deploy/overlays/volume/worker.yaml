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
          volumeMounts:
            - { name: data, mountPath: /data }
      volumes:
        - name: data
          persistentVolumeClaim: { claimName: dkdpp-data }
