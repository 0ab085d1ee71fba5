# An autoscaling Ray cluster for the KubeRay operator. See docs/operations.md for its secret.
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: bayes-mse
spec:
  rayVersion: "2.61.0"
  enableInTreeAutoscaling: true
  autoscalerOptions:
    idleTimeoutSeconds: 120
    envFrom: &secrets
      - secretRef: {name: bayes-mse}
    env: &authentication
      - {name: RAY_AUTH_MODE, value: token}
      # The operator's init container, which waits for the head, is given `env` but not `envFrom`.
      - name: RAY_AUTH_TOKEN
        valueFrom:
          secretKeyRef: {name: bayes-mse, key: RAY_AUTH_TOKEN}
  headGroupSpec:
    serviceType: ClusterIP
    rayStartParams: {num-cpus: "0"}
    template:
      spec:
        securityContext: &not-root {runAsNonRoot: true, runAsUser: 1000}
        containers:
          - name: head
            image: &image bayes-mse:latest  # push it to your registry, and name it here
            envFrom: *secrets
            env: *authentication
            securityContext: &unprivileged {allowPrivilegeEscalation: false}
            resources:
              requests: {cpu: "2", memory: 4Gi}
              limits: {cpu: "2", memory: 4Gi}
  workerGroupSpecs:
    - groupName: workers
      replicas: 0
      minReplicas: 0
      maxReplicas: 50
      rayStartParams: {}
      template:
        spec:
          securityContext: *not-root
          containers:
            - name: worker
              image: *image
              envFrom: *secrets
              env: *authentication
              securityContext: *unprivileged
              resources:
                requests: {cpu: "8", memory: 12Gi}
                limits: {cpu: "8", memory: 12Gi}
