# An analysis on Kubernetes, with KubeRay 1.5.1 or newer: `kubectl apply -f jobs/rayjob.yaml`.
# Name your image, data and results first. See docs/cluster.md.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: riaft
spec:
  entrypoint: >-
    riaft analyze s3://YOUR-BUCKET/trial.csv --out s3://YOUR-BUCKET/results
    --time days --event died --cluster hospital --treatment drug --max-workers 128
  shutdownAfterJobFinishes: true  # so mlflow.db is lost with the head, unless --tracking-uri is given
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token
    enableInTreeAutoscaling: true
    autoscalerOptions:
      idleTimeoutSeconds: 120
    headGroupSpec:
      serviceType: ClusterIP  # the job server stays inside the cluster
      rayStartParams:
        num-cpus: "0"  # the fits go to the workers
        disable-usage-stats: "true"
      template:
        spec:
          containers:
            - name: head
              image: YOUR-REGISTRY/riaft-dist
              envFrom:  # AWS_ACCESS_KEY_ID and its kin; only the head reads and writes
                - secretRef: {name: riaft-storage, optional: true}
              resources:
                requests: {cpu: "2", memory: 8Gi}
                limits: {cpu: "2", memory: 8Gi}
    workerGroupSpecs:
      - groupName: fits
        replicas: 0
        minReplicas: 0
        maxReplicas: 16
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: YOUR-REGISTRY/riaft-dist
                resources:
                  requests: {cpu: "8", memory: 10Gi}
                  limits: {cpu: "8", memory: 10Gi}
