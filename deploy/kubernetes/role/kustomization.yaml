# What every role has. A folder under ../roles names it and adds what is its own.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [deployment.yaml, autoscaler.yaml, disruption-budget.yaml]
