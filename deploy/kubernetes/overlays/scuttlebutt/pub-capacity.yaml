- op: add
  path: /spec/template/spec/containers/0/env/-
  value: { name: WAYSTATION_SSB_PUB_CAPACITY, value: 1GiB }
- op: add
  path: /spec/template/spec/containers/0/env/-
  value: { name: WAYSTATION_SSB_BLOB_CAPACITY, value: 1GiB }
- op: add
  path: /spec/template/spec/containers/0/env/-
  value: { name: WAYSTATION_SSB_BLOB_QUOTA, value: 128MiB }
- op: add
  path: /spec/template/spec/containers/0/env/-
  value: { name: WAYSTATION_SSB_BLOB_GUEST_QUOTA, value: 256MiB }
