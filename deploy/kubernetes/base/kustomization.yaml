apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../roles/gateway
  - ../roles/router
  - ../roles/box-cache
  - ../roles/zax-relay
  - ingress.yaml
  - network-policies.yaml
# The name ends in a hash of the settings, so a change rolls the pods.
configMapGenerator:
  - name: waystation
    literals:
      # Longer than the readiness probe takes to fail. With more, raise terminationGracePeriodSeconds too.
      - WAYSTATION_DRAIN_DELAY=8s
      # At 8 KiB each, these fit a pod's memory limit beside the buffers. Raise the two together.
      - WAYSTATION_ZAX_MAX_CONNECTIONS=60000
