# One appliance on KubeVirt, behind a Service. The probes need an image that was packed with
#   --format oci --set metrics.port=9100 --set stop.delay=10s
apiVersion: kubevirt.io/v1
kind: VirtualMachine
metadata:
  name: eyot
spec:
  runStrategy: Always
  template:
    metadata:
      labels:
        app: eyot
    spec:
      # More than stop.delay and stop.timeout together.
      terminationGracePeriodSeconds: 30
      domain:
        memory:
          guest: 128Mi
        devices:
          autoattachGraphicsDevice: false
          autoattachMemBalloon: false
          rng: {}
          disks:
            - name: image
              bootOrder: 1
              disk:
                bus: virtio
          interfaces:
            - name: default
              model: virtio
              masquerade: {}
      networks:
        - name: default
          pod: {}
      volumes:
        - name: image
          containerDisk:
            image: registry.example/site:1
      # /healthz fails from the start of a stop, so the Service sends no more while replies finish.
      readinessProbe:
        httpGet:
          path: /healthz
          port: 9100
        periodSeconds: 2
        failureThreshold: 2
      # For the same reason this one only connects.
      livenessProbe:
        tcpSocket:
          port: 9100
        initialDelaySeconds: 30
        periodSeconds: 10
---
apiVersion: v1
kind: Service
metadata:
  name: eyot
spec:
  selector:
    app: eyot
  ports:
    - name: http
      port: 80
      targetPort: 80
