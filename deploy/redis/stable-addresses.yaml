# A pod's own address changes when it is replaced, and DNS can be 30 s late to say so. These addresses stay.
apiVersion: v1
kind: Service
metadata:
  name: redis-0-stable
spec:
  publishNotReadyAddresses: true
  selector:
    statefulset.kubernetes.io/pod-name: redis-0
  ports:
    - { name: redis, port: 6379 }
---
apiVersion: v1
kind: Service
metadata:
  name: redis-1-stable
spec:
  publishNotReadyAddresses: true
  selector:
    statefulset.kubernetes.io/pod-name: redis-1
  ports:
    - { name: redis, port: 6379 }
---
apiVersion: v1
kind: Service
metadata:
  name: redis-2-stable
spec:
  publishNotReadyAddresses: true
  selector:
    statefulset.kubernetes.io/pod-name: redis-2
  ports:
    - { name: redis, port: 6379 }
---
apiVersion: v1
kind: Service
metadata:
  name: sentinel-0-stable
spec:
  publishNotReadyAddresses: true
  selector:
    statefulset.kubernetes.io/pod-name: sentinel-0
  ports:
    - { name: sentinel, port: 26379 }
---
apiVersion: v1
kind: Service
metadata:
  name: sentinel-1-stable
spec:
  publishNotReadyAddresses: true
  selector:
    statefulset.kubernetes.io/pod-name: sentinel-1
  ports:
    - { name: sentinel, port: 26379 }
---
apiVersion: v1
kind: Service
metadata:
  name: sentinel-2-stable
spec:
  publishNotReadyAddresses: true
  selector:
    statefulset.kubernetes.io/pod-name: sentinel-2
  ports:
    - { name: sentinel, port: 26379 }
