{"apiVersion": "trueup.dev/v1alpha1", "kind": "Asset", "metadata": {"name": "a"}, "spec": {"upstreams": [], "onDrift": [{"conditions": [{"name": "good", "type": "Command", "run": ["test", "-e", "a.good"]}], "sync": {"run": {"args": ["sh", "stage.sh", "run"]}}}]}}
---
{"apiVersion": "trueup.dev/v1alpha1", "kind": "Asset", "metadata": {"name": "b"}, "spec": {"upstreams": [], "onDrift": [{"conditions": [{"name": "good", "type": "Command", "run": ["test", "-e", "b.good"]}], "sync": {"run": {"args": ["sh", "stage.sh", "run"]}}}]}}
---
{"apiVersion": "trueup.dev/v1alpha1", "kind": "Asset", "metadata": {"name": "c"}, "spec": {"upstreams": ["a"], "onDrift": [{"conditions": [{"name": "good", "type": "Command", "run": ["test", "-e", "c.good"]}], "sync": {"pre": {"args": ["sh", "stage.sh", "pre"]}, "run": {"args": ["sh", "stage.sh", "run"]}}}]}}
