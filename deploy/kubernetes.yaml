# One run on Kubernetes, through the Dask operator:
#     kubectl apply --filename deploy/kubernetes.yaml
#
# Replace the image with one built from deploy/Dockerfile. The claim `tradeflow-work` must exist, allow
# ReadWriteMany, and hold job.toml and the records. If the operator's namespace is not dask-operator, change it below.
# When the driver ends, well or badly, the operator removes the scheduler and the workers. To go on from what
# was saved, delete the DaskJob and apply this file again.
# To see the dashboard: kubectl port-forward SCHEDULER_POD 8787
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: tradeflow
spec:
  job:
    spec:
      restartPolicy: Never  # Else a bad job file would be tried for ever, with every worker waiting.
      securityContext: &user {runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000}
      volumes: &volumes
        - name: work
          persistentVolumeClaim: {claimName: tradeflow-work}
      containers:
        - name: driver
          image: &image tradeflow:latest
          args: [tradeflow, run, /work/job.toml, --scheduler, $(DASK_SCHEDULER_ADDRESS)]
          env:  # This pod may start long before the scheduler's.
            - {name: DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT, value: 600s}
          volumeMounts: &mounts
            - {name: work, mountPath: /work}
          resources:
            requests: {cpu: "1", memory: 8Gi}
  cluster:
    spec:
      worker:
        replicas: 16
        spec:
          securityContext: *user
          volumes: *volumes
          containers:
            - name: worker
              image: *image
              args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "1", --dashboard-address, "127.0.0.1:8788"]
              volumeMounts: *mounts
              resources:
                requests: {cpu: "1", memory: 4Gi}
                limits: {memory: 4Gi}
      scheduler:
        spec:
          securityContext: *user
          containers:
            - name: scheduler
              image: *image
              # To scale down, the operator asks the dashboard's port first, and then the scheduler's.
              args: [dask, scheduler, --dashboard-address, ":8787"]
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
                - {name: http-dashboard, containerPort: 8787, protocol: TCP}
              readinessProbe:
                tcpSocket: {port: tcp-comm}
              resources:
                requests: {cpu: "1", memory: 2Gi}
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: tradeflow
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
            - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
---
# A Dask scheduler runs whatever it is sent, and these pods talk without TLS: let no other pod reach them,
# but for the operator's.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: tradeflow
spec:
  podSelector: &run
    matchLabels: {dask.org/cluster-name: tradeflow}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: *run
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: dask-operator}
          podSelector:
            matchLabels: {app.kubernetes.io/name: dask-kubernetes-operator}
      ports:
        - {port: 8786, protocol: TCP}
        - {port: 8787, protocol: TCP}
