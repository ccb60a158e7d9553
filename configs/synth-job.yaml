# Builds a copy with 8 shards, one pod each. Run the three Jobs in turn:
#
#   kubectl create secret generic pgrepro-target --from-literal=url=postgres://postgres:PASSWORD@HOST/EMPTY
#   for step in share shards finish; do
#     kubectl apply -f synth-job.yaml -l step=$step &&
#       kubectl wait --for=condition=complete --timeout=24h job/pgrepro-$step || break
#   done
#
# The volume holds the bundle as slow.zip, and every node must reach it. Build the image with: docker build .
# For files instead, add --emit /data/files to each command, build with --target full, and leave out the secret.
#
# The tests check these Jobs against Kubernetes' API types, and run their commands as local processes.
# They have not been run on a cluster.
apiVersion: v1
kind: List
items:
  - apiVersion: batch/v1
    kind: Job
    metadata: {name: pgrepro-share, labels: {step: share}}
    spec:
      template:
        spec:
          restartPolicy: Never
          securityContext: &user {runAsNonRoot: true, fsGroup: 10001}
          containers:
            - name: synth
              image: &image pgrepro # where you pushed it
              args: [synth, /data/slow.zip, --fit, /data/slow.fit, --log-format, json]
              env:
                - &target {name: PGREPRO_TARGET, valueFrom: {secretKeyRef: {name: pgrepro-target, key: url, optional: true}}}
              resources: &resources
                requests: {cpu: "2", memory: 2Gi} # for the default --slice-rows
              securityContext: &limits {readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
              volumeMounts: &mounts
                - {name: data, mountPath: /data}
                - {name: scratch, mountPath: /tmp}
          volumes: &volumes
            - {name: data, persistentVolumeClaim: {claimName: pgrepro-data}}
            - {name: scratch, emptyDir: {}}

  - apiVersion: batch/v1
    kind: Job
    metadata: {name: pgrepro-shards, labels: {step: shards}}
    spec:
      completionMode: Indexed
      completions: 8 # N in --shard, below
      parallelism: 8
      # A shard that is run again skips the slices that it has written.
      backoffLimitPerIndex: 3
      podReplacementPolicy: Failed
      template:
        spec:
          restartPolicy: Never
          securityContext: *user
          containers:
            - name: synth
              image: *image
              # Kubernetes counts from 0, and shard 0/8 is another name for 8/8.
              args: [synth, /data/slow.zip, --fit, /data/slow.fit, --shard, "$(INDEX)/8", --log-format, json]
              env:
                - *target
                - {name: INDEX, valueFrom: {fieldRef: {fieldPath: "metadata.annotations['batch.kubernetes.io/job-completion-index']"}}}
              resources: *resources
              securityContext: *limits
              volumeMounts: *mounts
          volumes: *volumes

  - apiVersion: batch/v1
    kind: Job
    metadata: {name: pgrepro-finish, labels: {step: finish}}
    spec:
      template:
        spec:
          restartPolicy: Never
          securityContext: *user
          containers:
            - name: synth
              image: *image
              args: [synth, /data/slow.zip, --fit, /data/slow.fit, --finish, --queries-dir, /data/queries, --log-format, json]
              env: [*target]
              resources: *resources
              securityContext: *limits
              volumeMounts: *mounts
          volumes: *volumes
