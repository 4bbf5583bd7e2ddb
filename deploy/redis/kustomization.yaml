# Three memory-only Redis nodes and three Sentinels. docs/redis.md describes the scripts.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
labels:
  - includeTemplates: true
    pairs:
      app.kubernetes.io/part-of: waystation-redis
resources: [nodes.yaml, sentinels.yaml, stable-addresses.yaml, network-policy.yaml]
configMapGenerator:
  - name: redis-scripts
    files: [shared.sh, sentinel-node.sh, sentinel.sh, ready.sh, hand-over.sh]
  - name: redis
    literals:
      - REDIS_NODES=redis-0-stable:6379 redis-1-stable:6379 redis-2-stable:6379
      - REDIS_SENTINELS=sentinel-0-stable:26379 sentinel-1-stable:26379 sentinel-2-stable:26379
