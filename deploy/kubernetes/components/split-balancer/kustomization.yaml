# For balancers that refuse TCP and UDP on one Service. Clients are told one host, so both need the same address.
# Change it below, or use your provider's annotation for a reserved address.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources: [tcp-service.yaml]
patches:
  - target: { kind: Service, name: waystation-public-gateway }
    patch: |
      - { op: test, path: /spec/ports/1/protocol, value: TCP }
      - { op: remove, path: /spec/ports/1 }
  - target: { kind: Service, name: 'waystation-public-gateway.*' }
    patch: |
      - { op: add, path: /spec/loadBalancerIP, value: 203.0.113.10 }
