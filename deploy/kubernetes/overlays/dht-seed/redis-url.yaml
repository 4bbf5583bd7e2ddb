- op: add
  path: /spec/template/spec/containers/0/env/-
  value:
    name: REDIS_PASSWORD
    valueFrom:
      secretKeyRef: { name: waystation-redis, key: password }
- op: add
  path: /spec/template/spec/containers/0/env/-
  value:
    name: WAYSTATION_REDIS
    value: redis+sentinel://:$(REDIS_PASSWORD)@sentinel-0-stable,sentinel-1-stable,sentinel-2-stable/waystation
