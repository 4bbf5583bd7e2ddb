# Lets the roles that send wake-ups reach push services and a webhook on the internet.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources: [network-policy.yaml]
