apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: dkdpp-data
spec:
  # Add a storageClassName if the default class cannot be shared between nodes.
  accessModes: [ReadWriteMany]
  resources:
    requests:
      storage: 20Gi
