#!/bin/sh
# Prints the alert rules as a PrometheusRule. Kustomize cannot nest one file in another.
set -eu
cat <<HEAD
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: waystation
spec:
HEAD
sed 's/^/  /' "$(dirname "$0")/../../prometheus/alerts.yml"
