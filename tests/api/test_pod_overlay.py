import pytest
import yaml

from tests.api.manifests import manifest, resolve


@pytest.mark.parametrize(
    ("field", "far", "near", "merged"),
    [
        ("serviceAccountName", "a", "b", "b"),
        ("serviceAccountName", "a", "null", "a"),
        ("automountServiceAccountToken", "true", "false", "false"),
        ("resources", "{limits: {cpu: 1}}", "{requests: {cpu: 2}}", "{requests: {cpu: 2}}"),
        ("tolerations", "[{key: a}]", "[{key: b}]", "[{key: b}]"),
        ("labels", "{a: x, b: x}", "{b: z}", "{a: x, b: z}"),
        ("envFrom", "[{prefix: a}]", "[{prefix: b}]", "[{prefix: a}, {prefix: b}]"),
        ("env", "[{name: A}, {name: B}]", "[{name: A, value: z}]", "[{name: A, value: z}, {name: B}]"),
        ("volumeMounts", "[{mountPath: /a, name: a}]", "[{mountPath: /a}]", "[{mountPath: /a}]"),
    ],
)
def test_a_nearer_pod_is_laid_over_the_assets(field, far, near, merged):
    pod = f"pod: {{{field}: {near}}}"
    (entry,) = resolve(
        f"{{pod: {{image: i, {field}: {far}}}, onDrift: [{{conditionsRef: x, syncRef: x}}]}}",
        manifest("SyncTemplate", "x", f"{{run: {{args: [a]}}, {pod}}}"),
        manifest("ConditionSet", "x", f"{{conditions: [{{name: a, type: Command, run: [a]}}], {pod}}}"),
    ).entries
    expected = {"image": "i", field: yaml.safe_load(merged)}
    assert entry.sync.stages[0].command.pod == entry.conditions[0].check.pod == expected


def test_a_stage_is_nearest_and_its_setting_reaches_only_its_own_undo():
    (entry,) = resolve("""
        pod: {image: asset}
        onDrift:
          - conditions: [{name: a, type: Command, run: [a]}]
            sync:
              pod: {image: sync}
              pre: {args: [a], compensate: [b], image: stage, resources: {limits: {cpu: 1}}}
              run: {args: [a]}
    """).entries
    pre, run = entry.sync.stages
    assert pre.command.pod == pre.compensate.pod == {"image": "stage", "resources": {"limits": {"cpu": 1}}}
    assert (run.command.pod, entry.conditions[0].check.pod) == ({"image": "sync"}, {"image": "asset"})


@pytest.mark.parametrize(
    ("source", "pre", "shares"),
    [("emptyDir", "{args: [a]}", True), ("emptyDir", "null", False), ("secret", "{args: [a]}", False)],
)
def test_stages_share_scratch_only_through_a_volume_that_dies_with_the_pod(source, pre, shares):
    definition = resolve(f"""
        pod: {{image: i, volumes: [{{name: v, {source}: {{}}}}], volumeMounts: [{{name: v, mountPath: /v}}]}}
        onDrift: [{{sync: {{pre: {pre}, run: {{args: [a]}}}}}}]
    """)
    assert definition.entries[0].sync.shares_scratch is shares
