# The fleet's one broker. It needs the secret `broker`: see docs/deployment.md.
apiVersion: v1
kind: Service
metadata:
  name: broker
  namespace: buswarden
spec:
  selector: {app: broker}
  ports:
    - {name: mqtt, port: 1883, targetPort: mqtt}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: broker
  namespace: buswarden
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: broker}
  template:
    metadata:
      labels: {app: broker}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: broker
          image: buswarden:local
          command: [mosquitto, -c, /opt/buswarden/mosquitto/mosquitto.conf]
          ports:
            - {name: mqtt, containerPort: 1883}
          readinessProbe:
            tcpSocket: {port: mqtt}
          livenessProbe:
            tcpSocket: {port: mqtt}
          resources:
            requests: {cpu: 100m, memory: 64Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: credentials, mountPath: /var/lib/buswarden/credentials/broker, readOnly: true}
      volumes:
        - name: credentials
          secret: {secretName: broker, defaultMode: 0440}
