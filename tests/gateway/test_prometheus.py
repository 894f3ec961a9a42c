import re
from pathlib import Path

import yaml
from prometheus_client.parser import text_string_to_metric_families

from capsettle.runtime.settings import SERVICES, Settings

FOLDER = Path(__file__).parents[2] / "deploy" / "prometheus"


def scraper(product, service):
    return product.http(product.stack.environment()["CAPSETTLE_METRICS_TOKEN"], product.stack.urls[service])


def test_every_metric_and_label_in_the_rules_is_exported(product):
    exported = {}
    for service in SERVICES:
        for family in text_string_to_metric_families(scraper(product, service).get("/metrics").text):
            exported |= {sample.name: {*sample.labels, "service"} for sample in family.samples}
    [group] = yaml.safe_load((FOLDER / "rules.yml").read_text())["groups"]

    named = [
        each for rule in group["rules"] for each in re.findall(r"(capsettle_\w+)(\{.*?\})?", rule["expr"])
    ]

    assert len(named) == len(group["rules"]) - 1  # `up` is Prometheus's own
    for metric, selector in named:
        assert set(re.findall(r'(\w+)[!=~]+"', selector)) <= exported[metric]


def test_the_example_scrapes_every_service_at_its_default_port():
    [job] = yaml.safe_load((FOLDER / "prometheus.yml").read_text())["scrape_configs"]
    ports = {name: Settings.model_fields[f"{name}_url"].default.rpartition(":")[2] for name in SERVICES}
    assert {each["labels"]["service"]: each["targets"] for each in job["static_configs"]} == {
        name: [f"{name}:{port}"] for name, port in ports.items()
    }


def test_the_metrics_token_opens_nothing_else(product):
    assert scraper(product, "billing").get("/internal/status").status_code == 401
    assert scraper(product, "console").get("/v1/status").status_code == 401
