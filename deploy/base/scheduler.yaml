apiVersion: v1
kind: Service
metadata:
  name: dkdpp-scheduler
  labels:
    app.kubernetes.io/component: scheduler
spec:
  type: ClusterIP
  selector:
    app.kubernetes.io/component: scheduler
  ports:
    - { name: tcp-comm, protocol: TCP, port: 8786, targetPort: tcp-comm }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: dkdpp-scheduler
  labels:
    app.kubernetes.io/component: scheduler
spec:
  replicas: 1
  strategy:
    type: Recreate # Two schedulers behind one Service would split the cluster.
  selector:
    matchLabels:
      app.kubernetes.io/component: scheduler
  template:
    metadata:
      labels:
        app.kubernetes.io/component: scheduler
    spec:
      containers:
        - name: scheduler
          image: dkdpp
          command: [dask, scheduler]
          args:
            - --protocol=tls
            - --host=$(POD_IP)
            - --port=8786
            - --no-dashboard
            - --dashboard-address=$(POD_IP):8787
          envFrom:
            - configMapRef: { name: dkdpp-dask }
          env:
            - name: POD_IP
              valueFrom: { fieldRef: { fieldPath: status.podIP } }
          ports:
            - { name: tcp-comm, protocol: TCP, containerPort: 8786 }
            - { name: health, protocol: TCP, containerPort: 8787 }
          resources:
            requests: { cpu: "1", memory: 2Gi }
            limits: { cpu: "1", memory: 2Gi }
          startupProbe:
            httpGet: { path: /health, port: health }
            periodSeconds: 2
            failureThreshold: 90
          readinessProbe:
            httpGet: { path: /health, port: health }
            timeoutSeconds: 10
          livenessProbe: # Patient, as a busy process answers late.
            httpGet: { path: /health, port: health }
            periodSeconds: 20
            timeoutSeconds: 10
            failureThreshold: 6
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: tls, mountPath: /etc/tls, readOnly: true }
            - { name: tmp, mountPath: /tmp }
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      volumes:
        - name: tls
          secret: { secretName: dkdpp-tls, defaultMode: 288 } # 0440
        - name: tmp
          emptyDir: { sizeLimit: 1Gi }
