"""The estimating routes, and the OpenAPI reference."""

import re

import pytest

from tests.support.api import COUNTS, ok


def operations(api):
    for path, methods in ok(api.get("/openapi.json"))["paths"].items():
        for method, operation in methods.items():
            yield method, path, operation


def test_estimate_answers_and_stores_nothing(api):
    result = ok(api.post("/v1/estimate", json={"signal": COUNTS}))
    assert (result["mu"], result["sigma"]) == pytest.approx((1.599785, 0.019879), abs=1e-6)
    assert result["advice"]["action"] == "keep"
    assert ok(api.get("/v1/summary"))["tubes"] == 0


@pytest.mark.parametrize(
    ("query", "mu_opt", "rel_sigma", "noise_factor"),
    [
        ("", 1.5936, 0.012426, 1),
        ("lambda=0.1&triggers=10000&peak=0", 1.7059, 0.013355, 1.0748),
        ("peak=3", 6.4687, 0.01051, 1),
    ],
)
def test_optimum(api, query, mu_opt, rel_sigma, noise_factor):
    expected = {"mu_opt": mu_opt, "rel_sigma": rel_sigma, "noise_factor": noise_factor}
    assert ok(api.get(f"/v1/optimum?{query}")) == pytest.approx(expected, rel=5e-4)


def test_every_example_of_the_reference_works(api):
    writes_first = sorted(
        operations(api), key=lambda found: (found[1].endswith("/move"), found[0] == "get")
    )
    made = {}
    for method, path, operation in writes_first:
        content = operation.get("requestBody", {}).get("content", {})
        if "multipart/form-data" in content:
            continue
        schemas = {each["name"]: each["schema"] for each in operation.get("parameters", [])}
        for name in re.findall(r"{(\w+)}", path):
            example = (schemas[name].get("examples") or schemas[name]["enum"])[-1]
            path = path.replace(f"{{{name}}}", str(example))
        examples = content["application/json"]["examples"].values() if content else [{}]
        for example in examples:
            # An id comes from the reply that made it.
            path = path.replace("led-changes/1", f"led-changes/{made.get('/v1/led-changes')}")
            if path == "/v1/incidents/1/close":
                path = path.replace("/1/", f"/{ok(api.get('/v1/incidents'))['items'][0]['id']}/")
            reply = api.request(method, path, json=example.get("value"))
            made[path] = reply.json().get("id") if method == "post" else None
            assert reply.is_success, (method, path, reply.text)
    assert len(writes_first) > 20


def test_every_reply_is_typed(api):
    for _, path, operation in operations(api):
        for status, response in operation["responses"].items():
            assert all(kind["schema"] for kind in response["content"].values()), (path, status)
