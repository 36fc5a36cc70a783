{{- /* Given (list $ VALUES SUFFIX). */}}
{{- define "trueup.monitoringMetadata" -}}
{{- $metadata := include "trueup.metadata" (list (first .) "operator" (last .)) | fromYaml }}
{{- toYaml (mergeOverwrite $metadata (dict "labels" ((index . 1).labels | default dict))) }}
{{- end }}

{{- with .Values.monitoring.serviceMonitor }}
{{- if .enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata: {{- include "trueup.monitoringMetadata" (list $ . "") | nindent 2 }}
spec:
  selector:
    matchLabels: {{- include "trueup.selector" (list $ "operator") | nindent 6 }}
  endpoints:
    - port: http
      interval: {{ .interval }}
      # Or an Asset's namespace would be renamed exported_namespace, to make way for the operator's.
      honorLabels: true
{{- end }}
{{- end }}

{{- with .Values.monitoring.rules }}
{{- if .enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata: {{- include "trueup.monitoringMetadata" (list $ . "") | nindent 2 }}
spec: {{- $.Files.Get "files/rules.yaml" | nindent 2 }}
{{- end }}
{{- end }}

{{- with .Values.monitoring.dashboard }}
{{- if .enabled }}
---
apiVersion: v1
kind: ConfigMap
metadata: {{- include "trueup.monitoringMetadata" (list $ . "-dashboard") | nindent 2 }}
data:
  trueup.json: {{ $.Files.Get "files/dashboard.json" | quote }}
{{- end }}
{{- end }}
