# Stands in for a site's hardware: apply it beside site.yaml. It needs the secrets `plant` and `reactive`.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: plant
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: plant}
  template:
    metadata:
      labels: {app: plant}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: plant
          image: buswarden:local
          command: [buswarden, plant]
          envFrom:
            - configMapRef: {name: site}
          env:
            - name: BUSWARDEN_MQTT_USERNAME
              valueFrom:
                secretKeyRef: {name: plant, key: username}
          resources:
            requests: {cpu: 100m, memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: topology, mountPath: /etc/buswarden/topology, readOnly: true}
            - {name: credentials, mountPath: /var/lib/buswarden/credentials, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: topology
          configMap: {name: topology}
        - name: credentials
          secret: {secretName: plant, defaultMode: 0440}
        - name: tmp
          emptyDir: {}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: reactive
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: reactive}
  template:
    metadata:
      labels: {app: reactive}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: reactive
          image: buswarden:local
          command: [buswarden, reactive]
          envFrom:
            - configMapRef: {name: site}
          env:
            - name: BUSWARDEN_MQTT_USERNAME
              valueFrom:
                secretKeyRef: {name: reactive, key: username}
          resources:
            requests: {cpu: 100m, memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: topology, mountPath: /etc/buswarden/topology, readOnly: true}
            - {name: credentials, mountPath: /var/lib/buswarden/credentials, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: topology
          configMap: {name: topology}
        - name: credentials
          secret: {secretName: reactive, defaultMode: 0440}
        - name: tmp
          emptyDir: {}
