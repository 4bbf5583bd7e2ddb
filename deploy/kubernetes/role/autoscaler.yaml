apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: waystation
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: waystation }
  minReplicas: 2
  maxReplicas: 10
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: { type: Utilization, averageUtilization: 100 }
    # Idle connections take memory and hardly any CPU. This is reached before a pod has its most connections.
    - type: Resource
      resource:
        name: memory
        target: { type: AverageValue, averageValue: 512Mi }
  behavior:
    # Each pod that goes makes its clients connect or shake hands again.
    scaleDown:
      stabilizationWindowSeconds: 600
      policies:
        - { type: Pods, value: 1, periodSeconds: 120 }
